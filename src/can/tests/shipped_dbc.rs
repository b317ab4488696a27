//! The encoder against `etc/packd.dbc`, as another parser reads that file.

use std::collections::BTreeMap;

use can_dbc::{ByteOrder, MessageId, MultiplexIndicator, Signal, ValueType};

use super::mock::{PERIOD, view_of};
use crate::api::{FaultEntry, Notice, NoticeKind, Soc, View};
use crate::can::Broadcaster;
use crate::can::dbc::Dbc;
use crate::config::{self, Settings};
use crate::hal::{Frame, Id};
use crate::protection::faults::FaultKind;
use crate::time::WallTime;

const SHIPPED: &str = include_str!("../../../etc/packd.dbc");

fn broadcast(mut view: View, periods: usize) -> Vec<Frame> {
    let (mut broadcaster, mut frames) = (Broadcaster::new(view.settings()), Vec::new());
    for _ in 0..periods {
        broadcaster.due(&view, &mut frames);
        view.snapshot.at = view.snapshot.at + PERIOD;
    }
    frames
}

fn code(signal: &Signal, frame: &Frame) -> i64 {
    assert_eq!(signal.byte_order, ByteOrder::LittleEndian);
    let word = u64::from_le_bytes(frame.data().try_into().unwrap());
    let at_top = word << (64 - signal.start_bit - signal.size);
    match signal.value_type {
        ValueType::Signed => at_top as i64 >> (64 - signal.size),
        ValueType::Unsigned => (at_top >> (64 - signal.size)) as i64,
    }
}

/// Every value of every "Message.Signal" in turn: its label, or its number and unit.
fn decode(frames: &[Frame]) -> BTreeMap<String, Vec<String>> {
    let dbc = can_dbc::Dbc::try_from(SHIPPED).unwrap();
    let mut values = BTreeMap::<_, Vec<_>>::new();
    for frame in frames {
        let Id::Standard(id) = frame.id else { panic!("{frame:?}") };
        let id = MessageId::Standard(id);
        let message = dbc.messages.iter().find(|message| message.id == id).unwrap();
        let page = dbc.message_multiplexor_switch(id).unwrap().map(|page| code(page, frame) as u64);
        for signal in &message.signals {
            if matches!(signal.multiplexer_indicator, MultiplexIndicator::MultiplexedSignal(own) if Some(own) != page)
            {
                continue;
            }
            let code = code(signal, frame);
            let labels = dbc.value_descriptions_for_signal(id, &signal.name).unwrap_or_default();
            let number = ((code as f64 * signal.factor + signal.offset) * 1e6).round() / 1e6;
            let text = match labels.iter().find(|label| label.id == code) {
                Some(label) => label.description.clone(),
                None => format!("{number} {}", signal.unit).trim().to_owned(),
            };
            values.entry(format!("{}.{}", message.name, signal.name)).or_default().push(text);
        }
    }
    values
}

#[test]
fn the_shipped_file_is_the_generated_one() {
    let generated = Dbc(&config::reference()).to_string();
    assert!(SHIPPED == generated, "run `packctl dbc --config etc/packd.toml > etc/packd.dbc`");
}

#[test]
fn known_values_decode_for_every_pack_id() {
    let cells: Vec<_> = (1..=7)
        .flat_map(|cell| {
            [
                (format!("cell.{cell}.voltage"), 3.3 + 0.0011 * f64::from(cell)),
                (format!("cell.{cell}.temperature"), 10.0 - 2.5 * f64::from(cell)),
            ]
        })
        .collect();
    let mut values: Vec<_> = cells.iter().map(|(name, value)| (name.as_str(), *value)).collect();
    values.extend([("pack.voltage", 23.14), ("pack.current", -123.45), ("fuse.temperature", 61.2)]);
    for pack_id in 0..4 {
        let mut view = view_of(Settings { pack_id, ..config::reference() }, &values);
        view.soc = Some(Soc { best: 0.7131, sigma: 0.004, display: 0.72 });
        view.notices.push(Notice::new(NoticeKind::Storage, "full"));
        view.faults.push(FaultEntry {
            kind: FaultKind::VoltageMismatch,
            channel: None,
            value: None,
            limit: None,
            time: WallTime(0),
            serial: 0,
        });
        let decoded = decode(&broadcast(view, 4));
        for (signal, expected) in [
            ("Status.PackVoltage", "23.14 V"),
            ("Status.PackCurrent", "-123.45 A"),
            ("Status.Soc", "71.31 %"),
            ("Status.State", "ready"),
            ("Status.RelayClosed", "1"),
            ("Status.AnyFault", "1"),
            ("Status.AnyWarning", "1"),
            ("Faults.FaultVoltageMismatch", "1"),
            ("Faults.FaultCellOvervoltage", "0"),
            ("Warnings.WarnStorage", "1"),
            ("Warnings.WarnCan", "0"),
            ("VoltageRange.MinCellVoltage", "3.3011 V"),
            ("VoltageRange.MaxCellVoltage", "3.3077 V"),
            ("VoltageRange.MaxVoltageCellNumber", "7"),
            ("TemperatureRange.MinCellTemperature", "-7.5 degC"),
            ("TemperatureRange.MaxTemperatureCellNumber", "1"),
            ("PartTemperatures.FuseTemperature", "61.2 degC"),
            ("Gauge.SocDisplay", "72 %"),
            ("Gauge.SocSigma", "0.4 %"),
            ("CellVoltages.Cell3Voltage", "3.3033 V"),
            ("CellVoltages.Cell7Voltage", "3.3077 V"),
            ("CellTemperatures.Cell5Temperature", "-2.5 degC"),
        ] {
            assert_eq!(decoded[&format!("Pack{pack_id}_{signal}")][0], expected, "{signal}");
        }
    }
}

#[test]
fn what_is_unknown_or_does_not_fit_is_not_available() {
    let values = [("cell.1.voltage", 3.3), ("pack.current", 5000.0)];
    let decoded = decode(&broadcast(view_of(config::reference(), &values), 4));
    assert_eq!(decoded["Pack0_CellVoltages.Cell1Voltage"][0], "3.3 V");
    for signal in [
        "Status.PackVoltage",
        "Status.PackCurrent",
        "Status.Soc",
        "VoltageRange.MinCellVoltage",
        "VoltageRange.MinVoltageCellNumber",
        "PartTemperatures.AirTemperature",
        "CellVoltages.Cell2Voltage",
        "CellTemperatures.Cell7Temperature",
    ] {
        assert_eq!(decoded[&format!("Pack0_{signal}")][0], "not available", "{signal}");
    }
}

#[test]
fn every_message_is_sent_and_its_counter_rolls() {
    let decoded = decode(&broadcast(view_of(config::reference(), &[]), 600));
    let dbc = can_dbc::Dbc::try_from(SHIPPED).unwrap();
    for message in dbc.messages.iter().filter(|message| message.name.starts_with("Pack0_")) {
        let counters = &decoded[&format!("{}.Counter", message.name)];
        let expected = (0..counters.len()).map(|count| (count % 256).to_string());
        assert!(counters.iter().cloned().eq(expected), "{}", message.name);
    }
    assert_eq!(decoded["Pack0_Status.Counter"].len(), 600);
}
