//! Strict reading of TOML. Serde stops at the first mistake and accepts NaN; this finds every
//! mistake in one pass, each with its line.
//!
//! A getter that meets a mistake records it and returns `None` or a stand-in, so reading goes on.
//! `TomlFile::read` then throws the result away. A key that no getter asked for is a mistake too.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use toml_edit::{Item, TableLike, Value};

use super::toml_file::shorten;
use super::{Problem, Problems, TomlFile, nearest};

/// One table of a file. It may be absent, and then every key is.
pub struct Section<'a> {
    file: &'a TomlFile,
    name: String,
    table: Option<&'a dyn TableLike>,
    line: Option<usize>,
    known: RefCell<BTreeSet<String>>,
}

impl<'a> Section<'a> {
    pub(super) fn new(
        file: &'a TomlFile,
        name: String,
        table: Option<&'a dyn TableLike>,
        line: Option<usize>,
    ) -> Self {
        Self { file, name, table, line, known: RefCell::default() }
    }

    /// The dotted name, empty at the top level.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_present(&self) -> bool {
        self.table.is_some()
    }

    pub fn has(&self, key: &str) -> bool {
        self.item(key).is_some()
    }

    /// Whether a line with this key was left out as invalid TOML.
    pub fn skipped(&self, key: &str) -> bool {
        self.file.skipped_keys.iter().any(|skipped| skipped == key)
    }

    /// Whether this section has a key that nothing has asked for so far.
    pub fn has_unknown_keys(&self) -> bool {
        self.table
            .is_some_and(|table| table.iter().any(|(key, _)| !self.known.borrow().contains(key)))
    }

    pub fn is_flag(&self, key: &str) -> bool {
        self.item(key).is_some_and(Item::is_bool)
    }

    pub fn is_list(&self, key: &str) -> bool {
        self.item(key).is_some_and(Item::is_array)
    }

    pub fn is_text(&self, key: &str) -> bool {
        self.item(key).is_some_and(Item::is_str)
    }

    /// Every key, for a section whose keys the user chooses.
    pub fn keys(&self) -> Vec<&'a str> {
        self.table.into_iter().flat_map(TableLike::iter).map(|(key, _)| key).collect()
    }

    /// The keys that hold tables, for sections whose names the user chooses.
    pub fn table_keys(&self) -> Vec<&'a str> {
        let entries = self.table.into_iter().flat_map(TableLike::iter);
        entries.filter(|(_, item)| item.is_table_like()).map(|(key, _)| key).collect()
    }

    /// Stops the check for unknown keys, where an earlier mistake makes it meaningless.
    pub fn ignore_rest(&self) {
        let keys = self.table.into_iter().flat_map(TableLike::iter).map(|(key, _)| key.to_owned());
        self.known.borrow_mut().extend(keys);
    }

    /// The line of `key`, or of this section's heading if it has no such key.
    pub fn line_of(&self, key: &str) -> Option<usize> {
        let entry = self.table.and_then(|table| table.get_key_value(key));
        entry.and_then(|(key, item)| self.file.line(item.span().or(key.span()))).or(self.line)
    }

    /// Records a mistake in `key`, or in the whole section if `key` is empty.
    pub fn refuse(&self, key: &str, what: impl Into<String>, remedy: impl Into<String>) {
        let name = Some(self.dotted(key)).filter(|name| !name.is_empty());
        let problem = Problem {
            line: self.line_of(key),
            key: name,
            ..Problem::new(&self.file.path, what, remedy)
        };
        self.file.problems.borrow_mut().push(problem);
    }

    /// Records a mistake in the file that `key` names.
    pub fn refuse_file(&self, key: &str, problem: &Problem) {
        let line = problem.line.map_or(String::new(), |line| format!(":{line}"));
        let what = format!("{}{line}: {}", problem.file.display(), problem.what);
        self.refuse(key, what, &problem.remedy);
    }

    /// Keeps the text of a file that a key names, as part of the configuration's record.
    pub fn attach(&self, path: &Path, text: &str) {
        self.file.attached.borrow_mut().insert(path.to_owned(), text.to_owned());
    }

    /// Records a mistake if `key` is absent. Use as `section.require(key).number(key)`.
    pub fn require(&self, key: &str) -> &Self {
        if !self.has(key) && !self.skipped(key) {
            let place = if self.name.is_empty() {
                "at the top".into()
            } else {
                format!("under [{}]", self.name)
            };
            self.refuse(key, "is missing", format!("add `{key} = ...` {place}"));
        }
        self
    }

    pub fn section(&self, key: &str) -> Section<'a> {
        let table =
            self.typed(key, "a section", &format!("[{}]", self.dotted(key)), Item::as_table_like);
        Section::new(self.file, self.dotted(key), table, self.line_of(key))
    }

    /// Every `[[key]]`, or every table of an inline list.
    pub fn sections(&self, key: &str) -> Vec<Section<'a>> {
        let section = |table, span| {
            Section::new(self.file, self.dotted(key), Some(table), self.file.line(span))
        };
        let example = format!("[[{}]]", self.dotted(key));
        let list = self.typed(key, "a list of sections", &example, |item| match item {
            Item::ArrayOfTables(tables) => {
                Some(tables.iter().map(|table| section(table, table.span())).collect())
            }
            _ => {
                let tables: Option<Vec<_>> =
                    item.as_array()?.iter().map(Value::as_inline_table).collect();
                Some(tables?.into_iter().map(|table| section(table, table.span())).collect())
            }
        });
        list.unwrap_or_default()
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        self.typed(key, "a finite number", "2.5, without quotes", |item| {
            as_number(item.as_value()?)
        })
    }

    pub fn number_in(&self, key: &str, range: RangeInclusive<f64>) -> Option<f64> {
        self.within(key, self.number(key)?, range)
    }

    pub fn integer_in<T>(&self, key: &str, range: RangeInclusive<T>) -> Option<T>
    where
        T: TryFrom<i64> + PartialOrd + std::fmt::Display,
    {
        let value = self.typed(key, "a whole number", "7, without quotes", Item::as_integer)?;
        let fitting = T::try_from(value).ok().filter(|value| range.contains(value));
        if fitting.is_none() {
            self.out_of_range(key, value, &range);
        }
        fitting
    }

    /// A key that ends in `_ms`.
    pub fn millis_in(&self, key: &str, range: RangeInclusive<f64>) -> Option<Duration> {
        Duration::try_from_secs_f64(self.number_in(key, range)? / 1000.0).ok()
    }

    /// A key that ends in `_s`.
    pub fn seconds_in(&self, key: &str, range: RangeInclusive<f64>) -> Option<Duration> {
        Duration::try_from_secs_f64(self.number_in(key, range)?).ok()
    }

    pub fn numbers(&self, key: &str) -> Option<Vec<f64>> {
        self.list(key, "a list of finite numbers", "[1.0, 2.5]", as_number)
    }

    pub fn pairs(&self, key: &str) -> Option<Vec<(f64, f64)>> {
        self.list(key, "a list of pairs of numbers", "[[0.0, 1.0], [2.0, 3.5]]", |value| {
            let pair = value.as_array().filter(|pair| pair.len() == 2)?;
            Some((as_number(pair.get(0)?)?, as_number(pair.get(1)?)?))
        })
    }

    pub fn texts(&self, key: &str) -> Option<Vec<&'a str>> {
        self.list(key, "a list of texts", "[\"a\", \"b\"]", Value::as_str)
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        self.typed(key, "true or false", "true, without quotes", Item::as_bool)
    }

    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.typed(key, "text", "\"text\", in double quotes", Item::as_str)
    }

    /// A date, typed bare (`2026-05-01`) or in quotes.
    pub fn date(&self, key: &str) -> Option<jiff::civil::Date> {
        self.typed(key, "a date", "2026-05-01", |item| match item.as_datetime() {
            Some(typed) => typed.date?.to_string().parse().ok(),
            None => item.as_str()?.parse().ok(),
        })
    }

    /// A path relative to this file.
    pub fn path(&self, key: &str) -> Option<PathBuf> {
        Some(self.file.path.parent().unwrap_or(Path::new("")).join(self.text(key)?))
    }

    /// One of a fixed set of words, in any letter case.
    pub fn choice<T: Copy>(&self, key: &str, choices: &[(&str, T)]) -> Option<T> {
        let typed = self.text(key)?;
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(typed.trim()));
        if found.is_none() {
            let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
            self.refuse(
                key,
                format!("\"{}\" is not known", shorten(typed)),
                suggestion(typed, &words),
            );
        }
        found.map(|(_, value)| *value)
    }

    fn dotted(&self, key: &str) -> String {
        let dot = if self.name.is_empty() || key.is_empty() { "" } else { "." };
        format!("{}{dot}{}", self.name, shorten(key))
    }

    fn item(&self, key: &str) -> Option<&'a Item> {
        self.known.borrow_mut().insert(key.to_owned());
        self.table?.get(key)
    }

    fn typed<T>(
        &self,
        key: &str,
        kind: &str,
        example: &str,
        convert: impl FnOnce(&'a Item) -> Option<T>,
    ) -> Option<T> {
        let item = self.item(key)?;
        let converted = convert(item);
        if converted.is_none() {
            let typed =
                item.span().and_then(|span| self.file.text().get(span)).unwrap_or(item.type_name());
            self.refuse(
                key,
                format!("{} is not {kind}", shorten(typed)),
                format!("write it like {example}"),
            );
        }
        converted
    }

    fn list<T>(
        &self,
        key: &str,
        kind: &str,
        example: &str,
        each: impl Fn(&'a Value) -> Option<T>,
    ) -> Option<Vec<T>> {
        self.typed(key, kind, example, |item| item.as_array()?.iter().map(each).collect())
    }

    fn within(&self, key: &str, value: f64, range: RangeInclusive<f64>) -> Option<f64> {
        if range.contains(&value) {
            return Some(value);
        }
        let milli =
            [("_v", "millivolts", "volts"), ("_a", "milliamps", "amperes"), ("_ah", "mAh", "Ah")];
        match milli
            .iter()
            .find(|(suffix, ..)| key.ends_with(suffix) && range.contains(&(value / 1000.0)))
        {
            Some((_, typed, wanted)) if value > 0.0 => {
                self.refuse(
                    key,
                    format!("{value} looks like {typed}"),
                    format!("write it in {wanted}: {}", value / 1000.0),
                );
            }
            _ => self.out_of_range(key, value, &range),
        }
        None
    }

    fn out_of_range<T: std::fmt::Display>(
        &self,
        key: &str,
        value: impl std::fmt::Display,
        range: &RangeInclusive<T>,
    ) {
        self.refuse(
            key,
            format!("{value} is out of range"),
            format!("use {} to {}", range.start(), range.end()),
        );
    }
}

impl Drop for Section<'_> {
    fn drop(&mut self) {
        let known = self.known.take();
        let words: Vec<&str> = known.iter().map(String::as_str).collect();
        for (key, _) in self
            .table
            .into_iter()
            .flat_map(TableLike::iter)
            .filter(|(key, _)| !known.contains(*key))
        {
            // Suggestions are costly, and nobody sees those of a long list's tail.
            let shown = self.file.problems.borrow().len() < 10 * Problems::MAX_SHOWN;
            self.refuse(key, "unknown key", suggestion(key, if shown { &words } else { &[] }));
        }
    }
}

fn suggestion(typed: &str, words: &[&str]) -> String {
    match nearest(typed, words.iter().copied()) {
        Some(word) => format!("did you mean `{word}`?"),
        None if words.is_empty() => "remove it".into(),
        None => format!("use one of: {}", words.join(", ")),
    }
}

fn as_number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
        .filter(|number| number.is_finite())
}
