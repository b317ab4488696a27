//! The messages of a DBC file. `can-dbc` parses it; this checks what that leaves unchecked.

use std::collections::HashMap;

use can_dbc::{
    ByteOrder, Dbc, DbcError, MultiplexIndicator, NumericValue, SignalExtendedValueType, ValueType,
};

use super::{Encoding, Multiplexer, Signal, unused};

/// Set in a file's id for a 29-bit frame.
const EXTENDED_FLAG: u64 = 1 << 31;
const MAX_STANDARD_ID: u64 = 0x7ff;
/// Multiplexers within multiplexers. It also ends a circle of them.
const MAX_NESTING: usize = 8;

/// A mistake in the file.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    pub line: Option<usize>,
    pub what: String,
    pub remedy: &'static str,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub name: String,
    pub id: u32,
    pub extended: bool,
    /// Up to 8 bytes, and every signal lies inside them.
    pub length: usize,
    pub signals: Vec<Signal>,
}

/// A message is checked only when it is asked for, so that one for CAN FD or a faulty one does not
/// make the rest of a car's file useless.
pub struct Database {
    dbc: Dbc,
    /// Each message's line and id as written, by its name. `can-dbc` cuts a long id short.
    headings: HashMap<String, Vec<(usize, u64)>>,
}

impl Database {
    pub fn parse(text: &str) -> Result<Self, Flaw> {
        // DOS editors add a Ctrl-Z, and text pasted from a manual has no-break spaces.
        let text = unused::blank(&text.trim_end_matches('\u{1a}').replace('\u{a0}', " "))?;
        let dbc = Dbc::try_from(text.as_str()).map_err(|error| syntax_flaw(&text, &error))?;
        if dbc.messages.is_empty() {
            let remedy = "name a DBC file, in which messages start with BO_";
            return Err(Flaw { line: None, what: "it has no message".into(), remedy });
        }
        let mut headings: HashMap<_, Vec<_>> = HashMap::new();
        for (line, text) in (1..).zip(text.lines()) {
            let mut words = text.split([' ', '\t', ':']).filter(|word| !word.is_empty());
            if let (Some("BO_"), Some(Ok(id)), Some(name)) =
                (words.next(), words.next().map(str::parse), words.next())
            {
                headings.entry(name.to_owned()).or_default().push((line, id));
            }
        }
        Ok(Self { dbc, headings })
    }

    pub fn message_names(&self) -> impl Iterator<Item = &str> {
        self.dbc.messages.iter().map(|message| message.name.as_str())
    }

    /// `None` if there is none of this name.
    pub fn message(&self, name: &str) -> Option<Result<Message, Flaw>> {
        let message = self.dbc.messages.iter().find(|message| message.name == name)?;
        let headings = self.headings.get(name).map_or(&[][..], Vec::as_slice);
        let checked = match headings {
            [(_, written_id)] => self.check(message, *written_id),
            [] => Err(("its heading is not on one line".into(), "write it as BO_ ID NAME: 8 NODE")),
            _ => Err(("two messages have this name".into(), "rename one")),
        };
        Some(checked.map_err(|(what, remedy)| Flaw {
            line: headings.last().map(|(line, _)| *line),
            what: format!("{name}: {what}"),
            remedy,
        }))
    }

    fn check(&self, message: &can_dbc::Message, written_id: u64) -> Result<Message, Mistake> {
        let extended = written_id & EXTENDED_FLAG != 0;
        if !extended && written_id > MAX_STANDARD_ID {
            let what = format!("its id {written_id:#x} has more than 11 bits");
            return Err((what, "mark it as extended, by adding 2147483648 to the id"));
        }
        if written_id & !EXTENDED_FLAG >= 1 << 29 {
            let what = "its id has more than 29 bits, so it is no frame".into();
            return Err((what, "name another message"));
        }
        if message.size > 8 {
            let what = format!("it has {} bytes", message.size);
            return Err((what, "packd uses classic CAN, so choose one of up to 8"));
        }
        // More than its bits can only be pages, and 64 on each of 256 pages is beyond any real file.
        if message.signals.len() > 64 * 256 {
            return Err(("it has too many signals".into(), "split it"));
        }
        let signals = message.signals.iter().map(|signal| self.signal(message, signal, 0));
        Ok(Message {
            name: message.name.clone(),
            id: (written_id & !EXTENDED_FLAG) as u32,
            extended,
            length: message.size as usize,
            signals: signals.collect::<Result<_, _>>()?,
        })
    }

    fn signal(
        &self,
        message: &can_dbc::Message,
        parsed: &can_dbc::Signal,
        nesting: usize,
    ) -> Result<Signal, Mistake> {
        let name = &parsed.name;
        let float_length = match self.dbc.extended_value_type_for_signal(message.id, name) {
            Some(SignalExtendedValueType::IEEEfloat32Bit) => Some(32),
            Some(SignalExtendedValueType::IEEEdouble64bit) => Some(64),
            Some(SignalExtendedValueType::SignedOrUnsignedInteger) | None => None,
        };
        let (min, max) = (number(parsed.min), number(parsed.max));
        let signal = Signal {
            name: name.clone(),
            start: parsed.start_bit.try_into().unwrap_or(u32::MAX),
            length: parsed.size.try_into().unwrap_or(u32::MAX),
            big_endian: parsed.byte_order == ByteOrder::BigEndian,
            encoding: match (float_length, parsed.value_type) {
                (Some(_), _) => Encoding::Float,
                (None, ValueType::Signed) => Encoding::Signed,
                (None, ValueType::Unsigned) => Encoding::Unsigned,
            },
            factor: parsed.factor,
            offset: parsed.offset,
            declared: (min < max).then_some((min, max)),
            unit: parsed.unit.trim().to_owned(),
            multiplexer: self.multiplexer(message, parsed, nesting)?,
        };
        if signal.length == 0 || u64::from(signal.end()) > 8 * message.size {
            let what = format!("{name} does not lie inside its {} bytes", message.size);
            return Err((what, "correct its start bit, length or byte order"));
        }
        if float_length.is_some_and(|length| length != signal.length) {
            let what = format!("{name} is a float of {} bits", signal.length);
            return Err((what, "give it 32 bits for SIG_VALTYPE_ 1, or 64 for 2"));
        }
        if !signal.factor.is_normal() || !signal.offset.is_finite() {
            let what = format!("{name} has factor {} and offset {}", signal.factor, signal.offset);
            return Err((what, "write (1,0) for a plain number"));
        }
        Ok(signal)
    }

    fn multiplexer(
        &self,
        message: &can_dbc::Message,
        parsed: &can_dbc::Signal,
        nesting: usize,
    ) -> Result<Option<Multiplexer>, Mistake> {
        let (MultiplexIndicator::MultiplexedSignal(code)
        | MultiplexIndicator::MultiplexorAndMultiplexedSignal(code)) = parsed.multiplexer_indicator
        else {
            return Ok(None);
        };
        let listed = (self.dbc.extended_multiplex.iter())
            .find(|entry| entry.message_id == message.id && entry.signal_name == parsed.name);
        let mut switches = message.signals.iter().filter(|other| match listed {
            Some(listed) => other.name == listed.multiplexor_signal_name,
            None => other.multiplexer_indicator == MultiplexIndicator::Multiplexor,
        });
        let (Some(switch), None, ..MAX_NESTING) = (switches.next(), switches.next(), nesting)
        else {
            let what = format!("it is unclear which multiplexer chooses {}", parsed.name);
            return Err((what, "mark one signal with M, or name it in SG_MUL_VAL_"));
        };
        let codes = listed.map_or(vec![code..=code], |listed| {
            listed.mappings.iter().map(|codes| codes.min_value..=codes.max_value).collect()
        });
        let switch = Box::new(self.signal(message, switch, nesting + 1)?);
        Ok(Some(Multiplexer { switch, codes }))
    }
}

/// What is wrong, and the remedy.
type Mistake = (String, &'static str);

fn number(value: NumericValue) -> f64 {
    match value {
        NumericValue::Uint(value) => value as f64,
        NumericValue::Int(value) => value as f64,
        NumericValue::Double(value) => value,
    }
}

fn syntax_flaw(text: &str, error: &DbcError) -> Flaw {
    let first_with = |word: &str| {
        let has = |line: &str| line.split([' ', '\t', ':', '|', '@']).any(|it| it == word);
        text.lines().position(has).map(|index| index + 1)
    };
    let line = match error {
        // `can-dbc` does not export the type of the place. The text has it as "--> line:column".
        DbcError::Pest(error) => (error.to_string().split_once("--> "))
            .and_then(|(_, place)| place.split(':').next()?.parse().ok()),
        DbcError::InvalidUint(word)
        | DbcError::InvalidInt(word)
        | DbcError::UnknownMultiplexIndicator(word) => first_with(word),
        DbcError::MessageIdOutOfRange(id) => first_with(&id.to_string()),
        _ => None,
    };
    let typed = line.and_then(|line| text.lines().nth(line.checked_sub(1)?));
    let what = typed.map_or(format!("it is not valid DBC ({error})"), |typed| {
        let start: String = typed.trim().chars().filter(|c| !c.is_control()).take(160).collect();
        format!("`{start}` is not valid DBC")
    });
    let remedy = "correct it, with a point between digits in decimals, or save the file again from a DBC editor";
    Flaw { line, what: what.lines().next().unwrap_or_default().to_owned(), remedy }
}

impl Message {
    pub fn signal(&self, name: &str) -> Option<&Signal> {
        self.signals.iter().find(|signal| signal.name == name)
    }
}
