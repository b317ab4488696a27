//! Whether the configured frames fit their values and each other. A mistake stops the start.

mod ids;
mod signals;

use std::io::{self, Write};

use crate::config::Settings;
use crate::config::can_send::{Content, Live, SentSignal};
use crate::input::{Problem, Problems, Section, TomlFile};

/// Where in `packd.toml` a mistake is.
#[derive(Clone, Copy)]
enum Place<'a> {
    /// A key of a top-level section.
    Key(&'static str, &'static str),
    /// A `[[can.send]]` by its index, or one of its signals.
    Send(usize, Option<&'a str>),
}

/// Gives the settings back if packd may send what they ask for.
pub fn approve(settings: Settings) -> Result<Settings, Problems> {
    let problems = [ids::clashes(&settings), signals::too_narrow(&settings)].concat();
    if problems.is_empty() { Ok(settings) } else { Err(Problems(problems)) }
}

/// For `packd check`: each `[[can.send]]` as it was understood.
pub fn report(
    settings: &Settings,
    out: &mut impl Write,
    warnings: &mut Vec<String>,
) -> io::Result<()> {
    if !settings.can.sends.is_empty() {
        writeln!(out, "\nSent to the car:")?;
    }
    for send in &settings.can.sends {
        for message in &send.messages {
            let (id, name, period) = (message.id, &message.name, send.period.as_millis());
            writeln!(out, "  {id} {name}, on {} every {period} ms", send.interface)?;
            for SentSignal { signal, content } in &message.signals {
                let content = match content {
                    Content::Constant(value) => value.to_string(),
                    Content::Counter(last) => format!("counts from 0 to {last}"),
                    Content::Live(Live { name, scale, .. }) if *scale == 1.0 => name.clone(),
                    Content::Live(Live { name, scale, .. }) => {
                        format!("{name} × {}", *scale as f32)
                    }
                };
                writeln!(out, "    {:<24} {content}", signal.name)?;
            }
        }
    }
    warnings.extend(signals::warnings(settings));
    warnings.extend(charger_bitrate(settings));
    Ok(())
}

fn charger_bitrate(settings: &Settings) -> Option<String> {
    let (link, can) = (settings.charger_link.as_ref()?, &settings.can);
    (can.interface.as_ref() == Some(&link.interface) && can.bitrate != link.bitrate).then(|| {
        format!(
            "the Elcon charger runs at a bit rate of {} kbit/s, but shares {}, which runs at {} kbit/s, so plugging it in disturbs that bus; give it its own interface under [charger], or its true bitrate_bps",
            link.bitrate / 1000,
            link.interface,
            can.bitrate / 1000
        )
    })
}

fn problem(settings: &Settings, place: Place<'_>, what: String, remedy: String) -> Problem {
    let line_in = |top: &Section<'_>| match place {
        Place::Key(section, key) => top.section(section).line_of(key),
        Place::Send(index, signal) => {
            let entry = top.section("can").sections("send").into_iter().nth(index)?;
            signal.map_or(entry.line_of(""), |signal| entry.section("signals").line_of(signal))
        }
    };
    let file = TomlFile::parse(&settings.path, &settings.text).ok();
    let key = match place {
        Place::Key(section, key) => format!("{section}.{key}"),
        Place::Send(_, None) => "can.send".into(),
        Place::Send(_, Some(signal)) => format!("can.send.signals.{signal}"),
    };
    Problem {
        line: file.and_then(|file| file.read_anyway(line_in).0),
        key: Some(key),
        ..Problem::new(&settings.path, what, remedy)
    }
}
