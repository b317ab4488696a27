//! The keys that find a signal in a frame: by its name in a DBC file, or by its bits.

use std::time::Duration;

use super::{CanSignal, CanWiring};
use crate::channel::{PACK_CURRENT, SHUNT_CURRENT};
use crate::chips::Device;
use crate::chips::conversion::{device_with_inputs, unit_of};
use crate::chips::wiring::Context;
use crate::dbc::{Encoding, Message, Multiplexer, Signal};
use crate::hal::Id;
use crate::input::Section;
use crate::input::dbc_file::{DbcFile, DbcFiles, find_signal, frame_id};

const SENSOR_TIMEOUT: Duration = Duration::from_millis(500);
/// With `lost_after_ms` on top, silence opens the relay within the rules' deadline.
const DEVICE_TIMEOUT: Duration = Duration::from_millis(150);
/// Any of these says that the user converts the signal's value, so its unit is left as it is.
const CONVERSION_KEYS: [&str; 5] = ["slope", "offset", "coefficients", "corners", "thermistor"];

/// A `[[device]]`: signals of one message as the pack's own channels.
pub fn configure(entry: &Section<'_>, _: &Context) -> Option<Device> {
    let interface = entry.require("interface").text("interface");
    let timeout = entry.millis_in("timeout_ms", 10.0..=60_000.0).unwrap_or(DEVICE_TIMEOUT);
    let file = DbcFiles::default().open(entry);
    let read = |section: &Section<'_>, channel: &str| {
        // `pack.current` is worked out from it, with the pack's zero and calibration.
        let channel = if channel == PACK_CURRENT { SHUNT_CURRENT } else { channel };
        let (id, mut found) = by_name(section, file.as_deref(), channel, timeout)?;
        let wanted = unit_of(channel);
        if found.signal.unit.is_empty() {
            found.signal.unit = wanted.to_owned();
        }
        if !CONVERSION_KEYS.iter().any(|key| section.has(key)) && !found.express_in(wanted) {
            let what = format!("it is in {}, and the channel in {wanted}", found.signal.unit);
            section.refuse("signal", what, "name another signal, or convert it with `slope`");
            return None;
        }
        Some((id, found))
    };
    device_with_inputs(entry, read, |inputs| {
        let (ids, signals): (Vec<Id>, _) = inputs.into_iter().unzip();
        let id = *ids.first()?;
        if ids.iter().any(|other| *other != id) {
            let remedy = "give each message its own [[device]]";
            entry.refuse("inputs", "these signals are of several messages", remedy);
            return None;
        }
        Some(CanWiring { interface: interface?.to_owned(), id, signals, protected: true }.device())
    })
}

impl CanWiring {
    /// A sensor file's `[source]`. `interface` is the pack's own, if it has one.
    pub fn read(
        section: &Section<'_>,
        channel: &str,
        interface: Option<&str>,
        files: &DbcFiles,
    ) -> Option<Self> {
        if interface.is_none() {
            section.require("interface");
        }
        let interface = section.text("interface").or(interface);
        let timeout = section.millis_in("timeout_ms", 10.0..=60_000.0).unwrap_or(SENSOR_TIMEOUT);
        let (id, signal) = if section.has("dbc") || section.has("signal") {
            by_name(section, files.open(section).as_deref(), channel, timeout)?
        } else {
            let (id, signal) = (read_id(section), by_bits(section)?);
            let channel = channel.to_owned();
            (id?, CanSignal { channel, signal, valid_when: Vec::new(), counter: None, timeout })
        };
        Some(Self { interface: interface?.to_owned(), id, signals: vec![signal], protected: false })
    }
}

fn by_name(
    section: &Section<'_>,
    file: Option<&DbcFile>,
    channel: &str,
    timeout: Duration,
) -> Option<(Id, CanSignal)> {
    let (name, counter) = (section.require("signal").text("signal"), section.text("counter"));
    let sign = if section.flag("reversed") == Some(true) { -1.0 } else { 1.0 };
    let conditions = section.section("valid_when");
    conditions.ignore_rest();
    let Some((message, name)) = name?.trim().split_once('.') else {
        let remedy = "write it like \"Cooling.InletTemperature\"";
        section.refuse("signal", "it does not name both the message and the signal", remedy);
        return None;
    };
    let message = file?.message(section, "signal", message)?;
    let signal = find_signal(&message, section, "signal", name)?;
    let beside = |section: &Section<'_>, key: &str, name: &str| {
        on_the_same_page(&message, signal, section, key, name)
    };
    let condition = |name: &str| {
        let (flag, value) = (beside(&conditions, name, name)?, conditions.number(name)?);
        if !flag.holds(value) {
            conditions.refuse(
                name,
                format!("it can never be {value}"),
                "compare with the DBC file",
            );
        }
        Some((flag, value))
    };
    let found = CanSignal {
        channel: channel.to_owned(),
        signal: signal.clone().scaled(sign),
        valid_when: conditions.keys().into_iter().filter_map(condition).collect(),
        counter: counter.and_then(|name| beside(section, "counter", name)),
        timeout,
    };
    Some((frame_id(&message), found))
}

/// Another signal, which must be in every frame that carries `signal`.
fn on_the_same_page(
    message: &Message,
    signal: &Signal,
    section: &Section<'_>,
    key: &str,
    name: &str,
) -> Option<Signal> {
    let other = find_signal(message, section, key, name)?;
    if other.multiplexer.as_ref().is_some_and(|its| !signal.multiplexers().any(|own| own == its)) {
        let what = format!("{name} is not on the same page as {}", signal.name);
        section.refuse(key, what, "name a signal of the same frame");
    }
    Some(other.clone())
}

fn read_id(section: &Section<'_>) -> Option<Id> {
    let extended = section.flag("extended");
    let highest = if extended == Some(false) { 0x7ff } else { 0x1fff_ffff };
    Some(match section.require("id").integer_in("id", 0..=highest)? {
        number @ ..=0x7ff if extended != Some(true) => Id::Standard(number as u16),
        number => Id::Extended(number),
    })
}

pub(super) fn by_bits(section: &Section<'_>) -> Option<Signal> {
    let bits = section.require("bits").integer_in("bits", 1..=32);
    let (byte, start_bit) =
        (section.integer_in("byte", 0..=7_u32), section.integer_in("start_bit", 0..=63));
    if section.has("byte") == section.has("start_bit") {
        let remedy = "give `byte`, counted from 0, or `start_bit` as in a DBC file";
        section.refuse("byte", "exactly one of `byte` and `start_bit` is needed", remedy);
    }
    if bits.is_some_and(|bits| bits > 8) {
        section.require("byte_order");
    }
    let big_endian = section.choice("byte_order", &[("big", true), ("little", false)]);
    let big_endian = big_endian.unwrap_or(false);
    let signed = section.flag("signed").unwrap_or(false);
    let page = section.section("page");
    let multiplexer = page.is_present().then(|| {
        let byte = page.require("byte").integer_in("byte", 0..=7_u32);
        let code = page.require("value").integer_in("value", 0..=255_u64)?;
        let switch = Box::new(Signal::unsigned(8 * byte?, 8));
        Some(Multiplexer { switch, codes: vec![code..=code] })
    });
    let start = start_bit.or(byte.map(|byte| 8 * byte + if big_endian { 7 } else { 0 }))?;
    let signal = Signal {
        big_endian,
        encoding: if signed { Encoding::Signed } else { Encoding::Unsigned },
        multiplexer: multiplexer.flatten(),
        ..Signal::unsigned(start, bits?)
    };
    if signal.end() > 64 {
        let remedy = "count bytes from 0, and check `byte_order`";
        section.refuse("bits", "the signal runs past the frame's eight bytes", remedy);
        return None;
    }
    Some(signal)
}
