//! packd's own broadcast frames. An id, a signal's place and its scale never change once released.

use super::native_management;
use super::signal::{Coding, Message, Rate, Signal};
use crate::api::{NOTICES, View};
use crate::channel::{CellSensor, ChannelId, Reading};
use crate::config::Settings;
use crate::protection::faults::TABLE;
use crate::protection::{Extremes, Layout, State};

const CELL_VOLTS: Coding = Coding::unsigned(16, 0.0001);
const CELSIUS: Coding = Coding::signed(16, 0.1);
const PERCENT: Coding = Coding::unsigned(16, 0.01);
const VALUES_PER_PAGE: usize = 3;
/// The multiplexer is one byte.
const MAX_PAGES: usize = 256;
const OF_CELLS: &str = "Three cells to a page. Cells count from 1 at the negative end.";

pub fn messages(settings: &Settings) -> Vec<Message> {
    let layout = &settings.rules.layout;
    let summary = |offset, name, comment, signals| Message {
        offset,
        name,
        comment,
        rate: Rate::EverySecondPeriod,
        pages: vec![signals],
    };
    let mut messages = vec![
        Message {
            rate: Rate::EveryPeriod,
            ..summary(0x00, "Status", "Current is positive in discharge.", status())
        },
        summary(0x01, "Faults", "One bit for each latched fault.", faults()),
        summary(0x02, "Warnings", "One bit for each warning. Warnings do not latch.", warnings()),
        summary(
            0x03,
            "VoltageRange",
            "Not available while any cell is unknown.",
            range("Voltage", CELL_VOLTS, "V", Layout::voltage_extremes),
        ),
        summary(
            0x04,
            "TemperatureRange",
            "Not available while any sensor is unknown.",
            range("Temperature", CELSIUS, "degC", Layout::temperature_extremes),
        ),
        summary(0x05, "PartTemperatures", "Air is the isolation relay.", parts(layout)),
        summary(
            0x06,
            "Gauge",
            "SocDisplay is smoothed for the driver. SocSigma is one standard deviation of Soc.",
            gauge(),
        ),
        summary(
            0x07,
            "Limits",
            "The most current to draw or return. ChargerCurrent is what the charger is asked for.",
            native_management::limits(),
        ),
        summary(
            0x08,
            "Health",
            "Capacity is that of the smallest cell, and not available until it has been measured.",
            native_management::health(),
        ),
        paged(0x10, "CellVoltages", OF_CELLS, layout.cells(), |cell, start| {
            let name = format!("Cell{}Voltage", cell + 1);
            channel(&name, start, CELL_VOLTS, "V", Some(layout.cell_voltages[cell]))
        }),
        paged(0x11, "CellTemperatures", OF_CELLS, layout.cells(), |cell, start| {
            Signal::new(
                format!("Cell{}Temperature", cell + 1),
                start,
                CELSIUS,
                "degC",
                move |view| {
                    view.settings().rules.layout.cell_temperature(cell, &view.snapshot.readings)
                },
            )
        }),
    ];
    messages.extend(super::sensors::message(settings));
    messages.extend(super::native_contactors::message(settings));
    messages.extend(cell_sensors(settings));
    messages
}

fn status() -> Vec<Signal> {
    let mut state = Signal::new("State", 48, Coding::exact(4), "", |view| {
        Some(f64::from(view.snapshot.state as u8))
    });
    state.labels = State::ALL.iter().map(|state| (*state as i64, state.name())).collect();
    vec![
        Signal::new("PackVoltage", 0, Coding::unsigned(16, 0.02), "V", |view| {
            view.snapshot.pack_voltage()
        }),
        Signal::new("PackCurrent", 16, Coding::signed(16, 0.05), "A", |view| {
            view.snapshot.pack_current()
        }),
        Signal::new("Soc", 32, PERCENT, "%", |view| view.soc.map(|soc| soc.best * 100.0)),
        state,
        Signal::flag("RelayClosed", 52, |view| view.snapshot.state.relay_closed()),
        Signal::flag("AnyFault", 53, |view| !view.faults.is_empty()),
        Signal::flag("AnyWarning", 54, |view| {
            !view.snapshot.warnings.is_empty() || !view.notices.is_empty()
        }),
    ]
}

fn faults() -> Vec<Signal> {
    let latched = |kind| move |view: &View| view.faults.iter().any(|fault| fault.kind == kind);
    TABLE
        .iter()
        .map(|row| {
            Signal::flag(
                format!("Fault{}", camel_case(row.name)),
                row.code.into(),
                latched(row.kind),
            )
        })
        .collect()
}

fn warnings() -> Vec<Signal> {
    let name = |name| format!("Warn{}", camel_case(name));
    let near =
        |kind| move |view: &View| view.snapshot.warnings.iter().any(|warning| warning.kind == kind);
    let noticed = |kind| move |view: &View| view.notices.iter().any(|notice| notice.kind == kind);
    let of_faults = TABLE
        .iter()
        .filter(|row| row.can_warn())
        .map(|row| Signal::flag(name(row.name), row.code.into(), near(row.kind)));
    of_faults
        .chain(
            NOTICES
                .iter()
                .map(|&(kind, label, code)| Signal::flag(name(label), code.into(), noticed(kind))),
        )
        .collect()
}

fn range(
    quantity: &str,
    coding: Coding,
    unit: &str,
    find: fn(&Layout, &[Reading]) -> Option<Extremes>,
) -> Vec<Signal> {
    let extremes = move |view: &View| find(&view.settings().rules.layout, &view.snapshot.readings);
    let number = Coding::unsigned(8, 1.0);
    vec![
        Signal::new(format!("MinCell{quantity}"), 0, coding, unit, move |view| {
            Some(extremes(view)?.lowest.1)
        }),
        Signal::new(format!("MaxCell{quantity}"), 16, coding, unit, move |view| {
            Some(extremes(view)?.highest.1)
        }),
        Signal::new(format!("Min{quantity}CellNumber"), 32, number, "", move |view| {
            Some(extremes(view)?.lowest.0 as f64)
        }),
        Signal::new(format!("Max{quantity}CellNumber"), 40, number, "", move |view| {
            Some(extremes(view)?.highest.0 as f64)
        }),
    ]
}

fn parts(layout: &Layout) -> Vec<Signal> {
    vec![
        channel("ShuntTemperature", 0, CELSIUS, "degC", layout.shunt_temperature),
        channel("FuseTemperature", 16, CELSIUS, "degC", layout.fuse_temperature),
        channel("AirTemperature", 32, CELSIUS, "degC", layout.air_temperature),
    ]
}

fn gauge() -> Vec<Signal> {
    vec![
        Signal::new("SocDisplay", 0, PERCENT, "%", |view| view.soc.map(|soc| soc.display * 100.0)),
        Signal::new("SocSigma", 16, PERCENT, "%", |view| view.soc.map(|soc| soc.sigma * 100.0)),
    ]
}

/// `signal` makes each of `count` values, from its index and its first bit.
fn paged(
    offset: u16,
    name: &'static str,
    comment: &'static str,
    count: usize,
    signal: impl Fn(usize, u32) -> Signal,
) -> Message {
    let page = |first: usize| {
        let slots = (first..count).take(VALUES_PER_PAGE).zip((8..).step_by(16));
        slots.map(|(index, start)| signal(index, start)).collect()
    };
    let pages = (0..count).step_by(VALUES_PER_PAGE).map(page).collect();
    Message { offset, name, comment, rate: Rate::InRotation, pages }
}

/// Each sensor of the cells that have several. One that is left out keeps its place.
fn cell_sensors(settings: &Settings) -> Vec<Message> {
    let channels = &settings.channels;
    let mut sensors: Vec<_> =
        channels.iter().filter_map(|(id, it)| Some((CellSensor::named(&it.name)?, id))).collect();
    sensors.sort();
    let shared = sensors.chunk_by(|a, b| a.0.cell == b.0.cell).filter(|own| own.len() > 1);
    let shared: Vec<_> = shared.flatten().collect();
    let comment = "Each temperature sensor of the cells that have several, three to a page.";
    let frames = [(0x18, "CellSensors"), (0x19, "MoreCellSensors")];
    let message = |((offset, name), sensors): (_, &[&(CellSensor, ChannelId)])| {
        paged(offset, name, comment, sensors.len(), |index, start| {
            let (CellSensor { cell, place }, id) = *sensors[index];
            let name = format!("Cell{}Sensor{}", cell + 1, place + 1);
            channel(&name, start, CELSIUS, "degC", Some(id))
        })
    };
    frames.into_iter().zip(shared.chunks(MAX_PAGES * VALUES_PER_PAGE)).map(message).collect()
}

fn channel(name: &str, start: u32, coding: Coding, unit: &str, id: Option<ChannelId>) -> Signal {
    Signal::new(name, start, coding, unit, move |view| view.snapshot.good(id))
}

pub fn camel_case(name: &str) -> String {
    let capitalise = |word: &str| {
        word.chars()
            .take(1)
            .flat_map(char::to_uppercase)
            .chain(word.chars().skip(1))
            .collect::<String>()
    };
    name.split(['_', '.', '-']).map(capitalise).collect()
}
