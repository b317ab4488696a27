//! The frames in which inverters take the pack's current limits.

use super::{Content, Field, Live, SentMessage, SentSignal};
use crate::dbc::{Encoding, Signal};
use crate::hal::Id;
use crate::input::Section;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inverter {
    Cascadia,
    Dti { map: DtiMap, node: u8, extended: bool },
}

/// The version of DTI's CAN map, which is chosen in the inverter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DtiMap {
    V23,
    V25,
}

const PRESETS: [(&str, Option<DtiMap>); 3] =
    [("cascadia", None), ("dti", Some(DtiMap::V25)), ("dti-2.3", Some(DtiMap::V23))];
const CASCADIA_LIMITS: Id = Id::Standard(0x202);
/// An 11-bit id leaves five bits for the node.
const MAX_STANDARD_NODE: u8 = 31;

impl Inverter {
    pub(super) fn read(entry: &Section<'_>) -> Option<Self> {
        let Some(preset) = entry.choice("preset", &PRESETS) else {
            entry.ignore_rest();
            return None;
        };
        let Some(map) = preset else { return Some(Self::Cascadia) };
        let extended = entry.flag("extended").unwrap_or(false);
        let node = entry.require("node").integer_in("node", 0..=u8::MAX)?;
        if !extended && node > MAX_STANDARD_NODE {
            let remedy = format!("use up to {MAX_STANDARD_NODE}, or add `extended = true`");
            entry.refuse("node", format!("{node} does not fit an 11-bit id"), remedy);
        }
        Some(Self::Dti { map, node, extended })
    }

    pub fn name(self) -> String {
        match self {
            Self::Cascadia => "the Cascadia inverter".into(),
            Self::Dti { node, .. } => format!("the DTI inverter at node {node}"),
        }
    }

    /// The ids on which the inverter itself reports.
    pub fn own_ids(self) -> Vec<Id> {
        match self {
            Self::Cascadia => (0x0a0..=0x0af).map(Id::Standard).collect(),
            Self::Dti { map, node, extended } => {
                let first = if map == DtiMap::V25 { 0x20 } else { 0x00 };
                (first..first + 5).map(|packet| dti_id(packet, node, extended)).collect()
            }
        }
    }

    pub(super) fn limit_messages(self) -> Vec<SentMessage> {
        let message = |name: &str, id, length, signals| SentMessage {
            name: name.to_owned(),
            id,
            length,
            signals,
            unfilled: Vec::new(),
            page: None,
        };
        let discharge = |signal| limit(signal, Field::DischargeLimit, "discharge_limit_a", 1.0);
        let charge = |signal, sign| limit(signal, Field::ChargeLimit, "charge_limit_a", sign);
        let Self::Dti { map, node, extended } = self else {
            let signals =
                vec![discharge(Signal::unsigned(0, 16)), charge(Signal::unsigned(16, 16), 1.0)];
            return vec![message("Cascadia limits", CASCADIA_LIMITS, 8, signals)];
        };
        let tenths = Signal {
            big_endian: true,
            encoding: Encoding::Signed,
            factor: 0.1,
            ..Signal::unsigned(7, 16)
        };
        let (packet, charge_sign) = if map == DtiMap::V25 { (0x0a, -1.0) } else { (0x22, 1.0) };
        let id = |packet| dti_id(packet, node, extended);
        vec![
            message("DTI discharge limit", id(packet), 2, vec![discharge(tenths.clone())]),
            message("DTI charge limit", id(packet + 1), 2, vec![charge(tenths, charge_sign)]),
        ]
    }
}

fn dti_id(packet: u8, node: u8, extended: bool) -> Id {
    if extended {
        Id::Extended(u32::from(packet) << 8 | u32::from(node))
    } else {
        Id::Standard(u16::from(packet) << 5 | u16::from(node))
    }
}

/// A limit beyond the frame's range goes out as its top, which is safe.
fn limit(signal: Signal, field: Field, name: &str, scale: f64) -> SentSignal {
    SentSignal {
        signal: Signal { name: "limit".into(), unit: "A".into(), ..signal },
        content: Content::Live(Live {
            field,
            name: name.to_owned(),
            scale,
            unknown: Some(0.0),
            clamp: true,
        }),
    }
}
