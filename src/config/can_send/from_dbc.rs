//! A `[[can.send]]` that fills a message of a DBC file.

use super::{Content, Field, Live, SentMessage, SentSignal};
use crate::channel::Channels;
use crate::dbc::{Encoding, Message, Signal, unit};
use crate::input::dbc_file::{DbcFiles, find_signal, frame_id};
use crate::input::{Section, nearest};

const COUNTER: &str = "counter";
/// A signal that is not listed counts frames if its name, in small letters without underscores, is one
/// of the first or holds one of the second.
const COUNTER_NAMES: [&str; 2] = ["counter", "cnt"];
const COUNTER_WORDS: [&str; 6] =
    ["rollingcount", "rollcount", "alivecount", "alivecnt", "msgcount", "messagecount"];

pub fn read(
    entry: &Section<'_>,
    channels: Option<&Channels>,
    files: &DbcFiles,
) -> Option<SentMessage> {
    let (file, name) = (files.open(entry), entry.require("message").text("message"));
    let listed = entry.require("signals").section("signals");
    listed.ignore_rest();
    let message = file?.message(entry, "message", name?)?;
    let fill = |name: &str| {
        let signal = find_signal(&message, &listed, name, name)?;
        Some(SentSignal { content: content(&listed, signal, channels)?, signal: signal.clone() })
    };
    // Collected first, so that every signal is checked.
    let found: Vec<_> = listed.keys().into_iter().map(fill).collect();
    let mut signals = found.into_iter().collect::<Option<Vec<_>>>()?;
    let page = choose_page(&listed, &message, &mut signals)?;

    let mut unfilled = Vec::new();
    for signal in message.signals.iter().filter(|it| it.read(&page.unwrap_or_default()).is_some()) {
        if signals.iter().any(|sent| sent.signal.name == signal.name) {
            continue;
        }
        if is_named_like_a_counter(signal) && !signals.iter().any(|it| overlap(&it.signal, signal))
        {
            signals.push(SentSignal { signal: signal.clone(), content: counter(signal) });
        } else {
            unfilled.push(signal.name.clone());
        }
    }
    for (index, SentSignal { signal, .. }) in signals.iter().enumerate() {
        if let Some(other) = signals[..index].iter().find(|other| overlap(&other.signal, signal)) {
            let what = format!("it shares bits with {}", other.signal.name);
            listed.refuse(&signal.name, what, "correct the DBC file, or leave one out");
        }
    }
    let (id, length) = (frame_id(&message), message.length);
    Some(SentMessage { name: message.name, id, length, signals, unfilled, page })
}

fn content(listed: &Section<'_>, signal: &Signal, channels: Option<&Channels>) -> Option<Content> {
    let key = signal.name.as_str();
    if listed.table_keys().contains(&key) {
        let options = listed.section(key);
        let live = read_options(&options, signal, channels);
        return live.map(Content::Live);
    }
    if listed.is_flag(key) {
        return listed.flag(key).map(|flag| Content::Constant(u8::from(flag).into()));
    }
    if !listed.is_text(key) {
        return constant(listed, key, signal).map(Content::Constant);
    }
    match listed.text(key)? {
        COUNTER if signal.encoding == Encoding::Float => {
            listed.refuse(key, "a float cannot be a counter", "choose an integer signal");
            None
        }
        COUNTER => Some(counter(signal)),
        _ => live(listed, key, signal, channels).map(Content::Live),
    }
}

/// The long form: `{ from = "pack.current", reversed = true }`.
fn read_options(
    options: &Section<'_>,
    signal: &Signal,
    channels: Option<&Channels>,
) -> Option<Live> {
    let scale = options.number_in("scale", 1e-9..=1e9);
    let sign = if options.flag("reversed") == Some(true) { -1.0 } else { 1.0 };
    let unknown = options.has("unknown").then(|| constant(options, "unknown", signal)).flatten();
    let clamp = options.flag("clamp").unwrap_or(false);
    let live = live(options.require("from"), "from", signal, channels)?;
    if live.field.is_limit() && unknown.is_some_and(|unknown| unknown != 0.0) {
        options.refuse("unknown", "a limit that is unknown is always zero", "remove this key");
    }
    let scale = sign * scale.unwrap_or(live.scale);
    let safe = live.field.safe_value().map(|value| value * scale);
    Some(Live { scale, unknown: unknown.or(safe), clamp, ..live })
}

fn constant(section: &Section<'_>, key: &str, signal: &Signal) -> Option<f64> {
    let value = section.number(key)?;
    if !signal.holds(value) {
        let (low, high) = signal.span();
        let what = format!("{} is too narrow for {value}", signal.name);
        section.refuse(key, what, format!("use {} to {}", low as f32, high as f32));
    }
    Some(value)
}

fn live(
    section: &Section<'_>,
    key: &str,
    signal: &Signal,
    channels: Option<&Channels>,
) -> Option<Live> {
    let (typed, channels) = (section.text(key)?, channels?);
    let Some((name, field)) = Field::all(channels).find(|(name, _)| name == typed) else {
        let names: Vec<_> = Field::all(channels).map(|(name, _)| name).collect();
        let remedy = nearest(typed, names.iter().map(String::as_str).chain([COUNTER])).map_or(
            "name one such as \"pack.voltage\" or \"soc\", or give a number without quotes".into(),
            |near| format!("did you mean `{near}`?"),
        );
        section.refuse(key, "is neither a channel nor a status field", remedy);
        return None;
    };
    let scale = if field.is_fraction() {
        if is_percentage(signal) { 100.0 } else { 1.0 }
    } else {
        unit::ratio(field.unit(channels), &signal.unit).unwrap_or(1.0)
    };
    let unknown = field.safe_value().map(|value| value * scale);
    Some(Live { field, name, scale, unknown, clamp: false })
}

/// Without a unit, it is taken for a fraction only if it is fine enough for one and cannot reach 100.
fn is_percentage(signal: &Signal) -> bool {
    let top = signal.declared.unwrap_or(signal.span()).1;
    let fine = signal.encoding == Encoding::Float || signal.factor.abs() <= 0.01;
    unit::ratio(&signal.unit, "%").is_some() || !(fine && top < 100.0)
}

fn is_named_like_a_counter(signal: &Signal) -> bool {
    let name = signal.name.to_lowercase().replace('_', "");
    signal.encoding == Encoding::Unsigned
        && (COUNTER_NAMES.contains(&name.as_str())
            || COUNTER_WORDS.iter().any(|word| name.contains(word)))
}

/// It wraps after the file's maximum, since some receivers reserve the highest code.
fn counter(signal: &Signal) -> Content {
    let declared = signal.declared.filter(|_| signal.encoding == Encoding::Unsigned);
    Content::Counter(declared.map_or(signal.mask(), |(_, max)| signal.encode(max).max(1)))
}

fn overlap(a: &Signal, b: &Signal) -> bool {
    let bits = |signal: &Signal| {
        let mut data = [0; 8];
        signal.write(&mut data, u64::MAX);
        u64::from_le_bytes(data)
    };
    bits(a) & bits(b) != 0
}

/// Adds the multiplexers that the listed signals need, and gives their bits if the message has any.
fn choose_page(
    listed: &Section<'_>,
    message: &Message,
    signals: &mut Vec<SentSignal>,
) -> Option<Option<[u8; 8]>> {
    let needed = signals.iter().flat_map(|sent| sent.signal.multiplexers());
    for multiplexer in needed.cloned().collect::<Vec<_>>() {
        if !signals.iter().any(|sent| sent.signal == *multiplexer.switch) {
            let code = multiplexer.codes.first().map_or(0, |codes| *codes.start());
            let content = Content::Constant(multiplexer.switch.decode(code));
            signals.push(SentSignal { signal: *multiplexer.switch, content });
        }
    }
    let switches = || message.signals.iter().flat_map(Signal::multiplexers).map(|it| &*it.switch);
    let mut page = [0; 8];
    for SentSignal { signal, content } in signals.iter() {
        match content {
            _ if !switches().any(|switch| switch == signal) => {}
            Content::Constant(value) => signal.pack(&mut page, *value),
            Content::Counter(_) | Content::Live(_) => {
                listed.refuse(
                    &signal.name,
                    "it is a multiplexer",
                    "give a number, or leave it out",
                );
                return None;
            }
        }
    }
    if let Some(astray) = signals.iter().find(|sent| sent.signal.read(&page).is_none()) {
        let what = "it is not on the same page of the multiplexer as the rest";
        listed.refuse(&astray.signal.name, what, "give each page its own [[can.send]]");
        return None;
    }
    Some(switches().next().map(|_| page))
}
