//! Writes the DBC file for a configuration, covering all four pack ids.

use std::fmt::{self, Write};

use super::native;
use super::signal::{Coding, Message, Rate, Signal};
use crate::config::{MAX_PACKS, Settings};

pub struct Dbc<'a>(pub &'a Settings);

impl fmt::Display for Dbc<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let messages = native::messages(self.0);
        let all = || {
            (0..MAX_PACKS).flat_map(|pack| {
                messages
                    .iter()
                    .map(move |message| (pack, self.0.can.first_id(pack) + message.offset, message))
            })
        };
        let nodes: Vec<String> = (0..MAX_PACKS).map(|pack| format!("Pack{pack}")).collect();
        writeln!(
            out,
            "VERSION \"\"\n\nNS_ :\n\tCM_\n\tVAL_\n\nBS_:\n\nBU_: {}\n",
            nodes.join(" ")
        )?;
        for (pack, id, message) in all() {
            writeln!(out, "BO_ {id} Pack{pack}_{}: 8 Pack{pack}", message.name)?;
            write_signals(out, message)?;
        }
        writeln!(
            out,
            "CM_ \"Broadcasts of packd. `packctl dbc` writes this file for any configuration.\";"
        )?;
        for (_, id, message) in all() {
            writeln!(out, "CM_ BO_ {id} \"{}\";", message.comment)?;
        }
        all().try_for_each(|(_, id, message)| {
            message.pages.iter().flatten().try_for_each(|signal| write_labels(out, id, signal))
        })
    }
}

fn write_signals(out: &mut impl Write, message: &Message) -> fmt::Result {
    let multiplexed = message.rate == Rate::InRotation;
    if multiplexed {
        write_signal(out, "Page M", 0, Coding::exact(8), "")?;
    }
    for (page, signals) in message.pages.iter().enumerate() {
        for signal in signals {
            let name =
                if multiplexed { format!("{} m{page}", signal.name) } else { signal.name.clone() };
            write_signal(out, &name, signal.start, signal.coding, &signal.unit)?;
        }
    }
    write_signal(out, "Counter", 56, Coding::exact(8), "")?;
    writeln!(out)
}

fn write_signal(
    out: &mut impl Write,
    name: &str,
    start: u32,
    coding: Coding,
    unit: &str,
) -> fmt::Result {
    let Coding { bits, scale, .. } = coding;
    let sign = if coding.signed { '-' } else { '+' };
    let physical = |code: i64| (code as f64 * scale * 1e9).round() / 1e9;
    let (min, max) = (physical(coding.codes().0), physical(coding.codes().1));
    writeln!(
        out,
        " SG_ {name} : {start}|{bits}@1{sign} ({scale},0) [{min}|{max}] \"{unit}\" Vector__XXX"
    )
}

fn write_labels(out: &mut impl Write, id: u16, signal: &Signal) -> fmt::Result {
    let unknown = signal.coding.optional.then(|| (signal.coding.not_available(), "not available"));
    let labels: String = signal
        .labels
        .iter()
        .chain(&unknown)
        .map(|(code, label)| format!(" {code} \"{label}\""))
        .collect();
    if labels.is_empty() { Ok(()) } else { writeln!(out, "VAL_ {id} {}{labels} ;", signal.name) }
}
