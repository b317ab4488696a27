//! The data identifiers of service 0x22. A number and its layout never change once released.

use std::ops::Range;

use crate::api::View;
use crate::calibration::Curve;
use crate::can::signal::Coding;
use crate::channel::{ChannelId, Quality, Reading};
use crate::protection::Layout;

/// These two are the server's own.
pub const RUN_NUMBER: u16 = 0x010a;
pub const ACTIVE_SESSION: u16 = 0xf186;

const CELL_VOLTS: Coding = Coding::unsigned(16, 0.0001);
const CELSIUS: Coding = Coding::signed(16, 0.1);
const FRACTION: Coding = Coding::unsigned(16, 0.0001);
pub const COUNT: Coding = Coding::unsigned(16, 1.0);
const LONG_COUNT: Coding = Coding::unsigned(32, 1.0);
const THOUSANDTHS: Coding = Coding::signed(32, 0.001);

/// Big-endian.
#[derive(Default)]
pub struct Record(pub Vec<u8>);

impl Record {
    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend(bytes.as_ref());
        self
    }

    pub fn code(&mut self, coding: Coding, value: Option<f64>) -> &mut Self {
        self.0.extend(coding.encode(value).to_be_bytes().iter().skip(8 - coding.bits as usize / 8));
        self
    }

    pub fn floats(&mut self, values: impl IntoIterator<Item = Option<f64>>) -> &mut Self {
        let float = |value: Option<f64>| value.map_or(f32::NAN, |value| value as f32).to_be_bytes();
        self.0.extend(values.into_iter().flat_map(float));
        self
    }

    fn codes(&mut self, coding: Coding, values: impl Iterator<Item = Option<f64>>) -> &mut Self {
        values.fold(self, |record, value| record.code(coding, value))
    }

    fn curve(&mut self, curve: Option<&Curve>) -> &mut Self {
        let (kind, numbers) = match curve {
            None => (0, Vec::new()),
            Some(Curve::Polynomial(terms)) => (1, terms.clone()),
            Some(Curve::Piecewise(corners)) => {
                (2, corners.iter().flat_map(|(reported, actual)| [*reported, *actual]).collect())
            }
        };
        self.bytes([kind]).code(COUNT, Some(numbers.len() as f64));
        numbers.iter().fold(self, |record, number| record.bytes(number.to_be_bytes()))
    }
}

type Writer = for<'a> fn(&View, &'a mut Record) -> &'a mut Record;
type ChannelWriter = for<'a> fn(&View, ChannelId, &'a mut Record) -> &'a mut Record;

pub const OF_PACK: &[(u16, Writer)] = &[
    (0x0100, |view, out| out.code(FRACTION, view.soc.map(|soc| soc.best))),
    (0x0101, |view, out| out.codes(CELL_VOLTS, cell_voltages(view).map(Reading::good))),
    (0x0102, |view, out| {
        let hottest = |cell| layout(view).cell_temperature(cell, &view.snapshot.readings);
        out.codes(CELSIUS, each_cell(view).map(hottest))
    }),
    (0x0103, |view, out| out.code(THOUSANDTHS, view.snapshot.pack_voltage())),
    (0x0104, |view, out| out.code(THOUSANDTHS, view.snapshot.pack_current())),
    (0x0105, |view, out| out.code(FRACTION, view.soc.map(|soc| soc.display))),
    (0x0106, |view, out| out.code(FRACTION, view.soc.map(|soc| soc.sigma))),
    (0x0107, identity),
    (0x0108, |view, out| out.codes(CELL_VOLTS, cell_voltages(view).map(Reading::good_raw))),
    (0x0109, |view, out| {
        let bleeding = |cell| u8::from(view.snapshot.balancing.contains(cell));
        out.bytes(each_cell(view).map(bleeding).collect::<Vec<_>>())
    }),
    (0x0110, limits),
    (0x0111, shunt),
    (0x0112, |view, out| {
        out.floats(
            [view.management.limits.discharge, view.management.limits.charge]
                .map(|amps| Some(amps.0)),
        )
    }),
    (0x0120, counters),
    (0x0121, totals),
    (0x0122, |view, out| {
        out.floats(each_cell(view).map(|cell| Some(view.management.health.cell_capacity(cell)?.0)))
    }),
    (0x0123, |view, out| {
        out.floats(
            each_cell(view).map(|cell| Some(view.management.health.cell_resistance(cell)?.0)),
        )
    }),
    (0x0130, |view, out| out.code(COUNT, Some(view.snapshot.readings.len() as f64))),
    (0x0131, |view, out| out.floats(view.snapshot.readings.iter().map(Reading::good))),
    (0x0132, |view, out| out.floats(view.snapshot.readings.iter().map(Reading::good_raw))),
    (0xf195, |_, out| out.bytes(env!("CARGO_PKG_VERSION"))),
    (0xf197, |_, out| out.bytes("packd")),
];

/// A channel's number is added to these.
pub const OF_CHANNEL: &[(u16, ChannelWriter)] =
    &[(0x4000, reading), (0x5000, name_and_unit), (0x6000, calibration)];

/// Appends the identifier and its value, if this pack has it.
pub fn read(identifier: u16, view: &View, out: &mut Record) {
    let (base, channel) = (identifier & 0xf000, usize::from(identifier & 0x0fff));
    if let Some((_, write)) = OF_PACK.iter().find(|(number, _)| *number == identifier) {
        write(view, out.bytes(identifier.to_be_bytes()));
    } else if let Some((_, write)) = OF_CHANNEL.iter().find(|(number, _)| *number == base)
        && channel < view.settings().channels.len()
    {
        write(view, ChannelId(channel), out.bytes(identifier.to_be_bytes()));
    }
}

fn layout(view: &View) -> &Layout {
    &view.settings().rules.layout
}

fn each_cell(view: &View) -> Range<usize> {
    0..layout(view).cells()
}

fn cell_voltages(view: &View) -> impl Iterator<Item = &Reading> {
    layout(view).cell_voltages.iter().map(|id| &view.snapshot.readings[id.0])
}

fn identity<'a>(view: &View, out: &'a mut Record) -> &'a mut Record {
    let (state, cells) = (view.snapshot.state, layout(view).cells() as u8);
    out.bytes([view.settings().pack_id, cells, state as u8, state.relay_closed().into()])
}

fn limits<'a>(view: &View, out: &'a mut Record) -> &'a mut Record {
    let limits = &view.settings().rules.limits;
    let (sustained, hot) = (limits.sustained, [limits.shunt_hot, limits.fuse_hot, limits.air_hot]);
    out.floats([limits.cell_min, limits.cell_max].map(|volts| Some(volts.0)))
        .floats([limits.cell_cold, limits.cell_hot].map(|celsius| Some(celsius.0)))
        .floats([limits.charge_cold, limits.charge_hot].map(|celsius| Some(celsius.0)))
        .floats([limits.discharge_max, limits.charge_max].map(|amps| Some(amps.0)))
        .floats([sustained.discharge, sustained.charge].map(|amps| Some(amps?.0)))
        .floats([Some(sustained.time.as_secs_f64())])
        .floats(hot.map(|celsius| Some(celsius?.0)))
}

fn shunt<'a>(view: &View, out: &'a mut Record) -> &'a mut Record {
    let (shunt, parasitic) =
        (view.settings().calibration.shunt, view.settings().calibration.parasitic);
    let known = |value| (shunt != crate::calibration::Shunt::BUILT_IN).then_some(value);
    out.floats([shunt.resistance.0, shunt.reference.0, shunt.tempco_per_k].map(known))
        .floats([Some(parasitic.0)])
}

fn counters<'a>(view: &View, out: &'a mut Record) -> &'a mut Record {
    let (snapshot, devices) = (&view.snapshot, view.snapshot.devices.iter());
    let polls: u64 = devices.clone().map(|device| device.polls).sum();
    let bad_transfers: u64 = devices.map(|device| device.bad_transfers).sum();
    out.code(LONG_COUNT, Some(snapshot.at.as_secs_f64().floor()))
        .code(THOUSANDTHS, Some(snapshot.counted.0))
        .bytes((polls as u32).to_be_bytes())
        .bytes((bad_transfers as u32).to_be_bytes())
}

fn totals<'a>(view: &View, out: &'a mut Record) -> &'a mut Record {
    let (totals, rated) = (&view.management.totals, view.settings().rules.ratings.capacity);
    out.floats([totals.discharged.0, totals.charged.0].map(Some))
        .floats([totals.discharged_wh, totals.charged_wh, totals.cycles(rated)].map(Some))
}

fn reading<'a>(view: &View, id: ChannelId, out: &'a mut Record) -> &'a mut Record {
    let reading = &view.snapshot.readings[id.0];
    let quality = match reading.quality {
        Quality::Good => 0,
        Quality::Missing => 1,
        Quality::Stale => 2,
        Quality::Saturated => 3,
        Quality::Implausible => 4,
    };
    out.floats([reading.good(), reading.good_raw()]).bytes([quality])
}

fn name_and_unit<'a>(view: &View, id: ChannelId, out: &'a mut Record) -> &'a mut Record {
    let channel = &view.settings().channels[id];
    out.bytes(&channel.name).bytes(" ").bytes(&channel.unit)
}

fn calibration<'a>(view: &View, id: ChannelId, out: &'a mut Record) -> &'a mut Record {
    let entry = view.settings().calibration.channels.get(id.0).and_then(Option::as_ref);
    out.floats([entry.and_then(|entry| entry.uncertainty())])
        .curve(entry.map(|entry| &entry.curve))
        .curve(entry.and_then(|entry| Some(&entry.relation.as_ref()?.curve)))
}
