//! `[can]`.

use std::time::Duration;

use super::can_send::{CanSend, Inverter};
use crate::input::Section;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CanFormat {
    Native,
    Lfev2016,
    Lfev2017,
}

const FORMATS: [(&str, CanFormat); 3] = [
    ("native", CanFormat::Native),
    ("lfev-2016", CanFormat::Lfev2016),
    ("lfev-2017", CanFormat::Lfev2017),
];

/// Clear of the ids that inverters, the Lafayette 2016 pack, the Curtis controller and UDS use.
const DEFAULT_BASE_ID: u16 = 0x400;
/// The frames of four packs then end below the ids of UDS.
pub const MAX_BASE_ID: u16 = 0x700;
const IDS_PER_PACK: u16 = 0x40;

#[derive(Clone, Debug, PartialEq)]
pub struct CanSettings {
    /// `None` for a pack without CAN.
    pub interface: Option<String>,
    pub format: CanFormat,
    /// The first native id of pack 0.
    pub base_id: u16,
    pub period: Duration,
    /// In bit/s. packd does not set it; it only works out its share of the bus.
    pub bitrate: u32,
    /// Whether a tester may reset the pack.
    pub allow_clear: bool,
    pub sends: Vec<CanSend>,
}

impl CanSettings {
    /// The id of that pack's native Status frame. The others follow it.
    pub fn first_id(&self, pack: u8) -> u16 {
        self.base_id + IDS_PER_PACK * u16::from(pack)
    }

    /// The first that a preset sends the limits to.
    pub fn inverter(&self) -> Option<Inverter> {
        self.sends.iter().find_map(|send| send.inverter)
    }
}

pub fn read(section: &Section<'_>) -> CanSettings {
    let format = section.choice("format", &FORMATS).unwrap_or(CanFormat::Native);
    let usual_bitrate = if format == CanFormat::Native { 500_000 } else { 125_000 };
    // `can_send::load` reads these, once all channels are known.
    section.has("send");
    CanSettings {
        interface: section
            .is_present()
            .then(|| section.text("interface").unwrap_or("can0").to_owned()),
        format,
        base_id: read_base_id(section, format).unwrap_or(DEFAULT_BASE_ID),
        period: section.millis_in("period_ms", 10.0..=1000.0).unwrap_or(Duration::from_millis(50)),
        bitrate: section.integer_in("bitrate_bps", 10_000..=1_000_000).unwrap_or(usual_bitrate),
        allow_clear: section.flag("allow_clear").unwrap_or(false),
        sends: Vec::new(),
    }
}

fn read_base_id(section: &Section<'_>, format: CanFormat) -> Option<u16> {
    let id = section.integer_in("base_id", 0..=u16::MAX)?;
    if format != CanFormat::Native {
        section.refuse("base_id", "the ids of the LFEV formats are fixed", "remove this key");
    } else if id > MAX_BASE_ID {
        let remedy = format!("use 0x000 to {MAX_BASE_ID:#05x}");
        section.refuse("base_id", format!("{id:#05x} leaves no room for four packs"), remedy);
    }
    Some(id.min(MAX_BASE_ID))
}
