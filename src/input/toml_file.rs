//! A TOML file, and the mistakes found in it so far.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml_edit::Document;

use super::{Problem, Problems, Section, read_text};

const MAX_BYTES: u64 = 4 << 20;
/// Lines, keys and values together. The parser's memory goes by these, not by bytes. The limit holds
/// the longest calibration that packctl can write for the largest pack.
const MAX_ITEMS: usize = 300_000;
const MAX_SALVAGED: usize = 20;

pub struct TomlFile {
    pub(super) path: PathBuf,
    document: Document<String>,
    line_starts: Vec<usize>,
    pub(super) problems: RefCell<Vec<Problem>>,
    /// Keys on lines that `open_salvaging` left out. They have been reported once already.
    pub(super) skipped_keys: Vec<String>,
    /// The files that its keys name and that were read with it, each with its text.
    pub(super) attached: RefCell<BTreeMap<PathBuf, String>>,
}

impl TomlFile {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        Self::parse(path, &read_text(path, MAX_BYTES)?)
    }

    /// Like `open`, but a `key = value` line that is not valid TOML is recorded as a mistake and left
    /// out, so that the rest can still be read.
    pub fn open_salvaging(path: &Path) -> Result<Self, Problems> {
        let text = read_text(path, MAX_BYTES)?;
        let mut lines: Vec<&str> = text.split('\n').collect();
        let (mut problems, mut skipped_keys) = (Vec::new(), Vec::new());
        loop {
            let problem = match Self::parse(path, &lines.join("\n")) {
                Ok(file) => {
                    return Ok(Self { problems: RefCell::new(problems), skipped_keys, ..file });
                }
                Err(problem) => problem,
            };
            let line = problem.line.and_then(|line| lines.get_mut(line - 1));
            problems.push(problem);
            match line.and_then(|line| std::mem::take(line).split_once('=')) {
                Some((key, _)) if problems.len() < MAX_SALVAGED => {
                    skipped_keys.push(key.trim().to_owned())
                }
                _ => return Err(Problems(problems)),
            }
        }
    }

    /// `path` only labels the messages.
    pub fn parse(path: &Path, text: &str) -> Result<Self, Problem> {
        if count_items(text) > MAX_ITEMS {
            let what =
                format!("the file has more than the limit of {MAX_ITEMS} lines, keys and values");
            return Err(Problem::new(path, what, "check that this is the file you meant"));
        }
        let line_starts: Vec<usize> = text.match_indices('\n').map(|(at, _)| at + 1).collect();
        match Document::parse(text.to_owned()) {
            Ok(document) => Ok(Self {
                path: path.to_owned(),
                document,
                line_starts,
                problems: RefCell::default(),
                skipped_keys: Vec::new(),
                attached: RefCell::default(),
            }),
            Err(error) => {
                let line = line_of(&line_starts, error.span().map_or(0, |span| span.start));
                let typed = text.lines().nth(line - 1).unwrap_or_default();
                let what = format!(
                    "{} in `{}`",
                    error.message().replace('\n', ", "),
                    shorten(typed.trim())
                );
                Err(Problem::new(path, what, syntax_remedy(typed, error.message())).at_line(line))
            }
        }
    }

    pub fn text(&self) -> &str {
        self.document.raw()
    }

    /// The files that were read with it, as TOML comments.
    pub fn attached_as_comments(&self) -> String {
        self.attached.borrow().iter().map(|(path, text)| as_comments(path, text)).collect()
    }

    /// Itself and the files that were read with it, to follow another TOML file.
    pub fn as_comments(&self) -> String {
        as_comments(&self.path, self.text()) + &self.attached_as_comments()
    }

    /// Runs `reader` on the top level, and gives its result if nothing was wrong.
    pub fn read<T>(&self, reader: impl FnOnce(&Section<'_>) -> T) -> Result<T, Problems> {
        let (value, problems) = self.read_anyway(reader);
        if problems.0.is_empty() { Ok(value) } else { Err(problems) }
    }

    /// Like `read`, for a caller that needs a flawed result in order to check further files.
    pub fn read_anyway<T>(&self, reader: impl FnOnce(&Section<'_>) -> T) -> (T, Problems) {
        let value =
            reader(&Section::new(self, String::new(), Some(self.document.as_table()), None));
        let mut problems = self.problems.take();
        problems.sort_by_key(|problem| problem.line);
        (value, Problems(problems))
    }

    pub(super) fn line(&self, span: Option<Range<usize>>) -> Option<usize> {
        span.map(|span| line_of(&self.line_starts, span.start))
    }
}

fn as_comments(path: &Path, text: &str) -> String {
    let line =
        |line: &str| format!("#   {}\n", line.replace(|c: char| c.is_control() && c != '\t', " "));
    format!("\n# {path:?}\n{}", text.lines().map(line).collect::<String>())
}

/// Without parsing: lines, keys, values, tables and lists. A number's point starts no new item.
fn count_items(text: &str) -> usize {
    const SEPARATORS: [char; 4] = ['=', ',', ']', '}'];
    let in_line = |line: &str| {
        let words = line.split([' ', '\t', '[', '{', '=', ',', ']', '}']);
        let parts = words
            .filter(|word| !word.is_empty())
            .map(|word| if word.parse::<f64>().is_ok() { 1 } else { word.split('.').count() });
        let items = parts.sum::<usize>() + line.matches(['[', '{']).count();
        items.max(line.matches(SEPARATORS).count() / 2)
    };
    let is_comment = |line: &str| line.trim_start().starts_with('#');
    text.lines().map(|line| 1 + if is_comment(line) { 0 } else { in_line(line) }).sum()
}

fn line_of(line_starts: &[usize], offset: usize) -> usize {
    line_starts.partition_point(|start| *start <= offset) + 1
}

pub(super) fn shorten(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).take(60).collect()
}

fn syntax_remedy(line: &str, message: &str) -> &'static str {
    let code = line.split('#').next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |(_, value)| value.trim());
    let numeric = value.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    if message.contains("duplicate") {
        "keep only one of the two"
    } else if code.contains(['“', '”', '‘', '’', '„']) {
        "use straight quotes (\")"
    } else if code.contains(['−', '–', '\u{a0}']) {
        "retype the line: it has a typographic dash or space"
    } else if numeric && value.contains(',') {
        "write numbers with a decimal point, as in 3.65"
    } else if numeric {
        "write a plain number such as 0.5, with no unit after it"
    } else {
        "write `key = value`, with text in double quotes"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn messages(text: &str) -> Vec<String> {
        let file = TomlFile::parse(Path::new("a.toml"), text).unwrap();
        let read = file.read(|top| {
            let limits = top.section("limits");
            limits.number_in("cell_max_v", 1.0..=5.0);
            limits.number("cell_min_v");
            limits.integer_in("count", 1..=9_u8);
            limits.choice("mode", &[("native", ())]);
        });
        read.err().unwrap_or_default().0.iter().map(Problem::to_string).collect()
    }

    #[test]
    fn every_mistake_is_found_in_one_pass() {
        let text = "[limits]\ncell_max_v = 3800\ncell_min_v = nan\ncount = 3.65\nmode = \"natve\"\ncel_min_v = 1\n";
        assert_eq!(
            messages(text),
            [
                "a.toml:2: limits.cell_max_v: 3800 looks like millivolts; write it in volts: 3.8",
                "a.toml:3: limits.cell_min_v: nan is not a finite number; write it like 2.5, without quotes",
                "a.toml:4: limits.count: 3.65 is not a whole number; write it like 7, without quotes",
                "a.toml:5: limits.mode: \"natve\" is not known; did you mean `native`?",
                "a.toml:6: limits.cel_min_v: unknown key; did you mean `cell_min_v`?",
            ]
        );
    }

    #[test]
    fn nothing_is_coerced() {
        for value in ["true", "\"3.65\"", "inf", "[3.65]"] {
            assert_eq!(messages(&format!("[limits]\ncell_min_v = {value}")).len(), 1, "{value}");
        }
        assert_eq!(messages("[limits]\ncount = -3").len(), 1);
        assert_eq!(messages("[limits]\ncell_min_v = 3\nmode = \"Native\""), [""; 0]);
    }

    #[test]
    fn too_many_values_are_refused_unparsed_but_the_largest_calibration_is_not() {
        let refusal = |text: &str| TomlFile::parse(Path::new("a.toml"), text).err();
        for item in ["1,", "\n", "[[a]]\n", "a.", ".1", "a ", "{", ",,"] {
            let problem = refusal(&format!("not TOML {}", item.repeat(300_001))).unwrap();
            assert!(problem.what.contains("limit of 300000 lines, keys and values"), "{item}");
        }
        // 224 cells, each with a voltage, a temperature and a relation, from charts of 100 points.
        let keys: String = (0..20).map(|key| format!("key{key} = 1.5\n")).collect();
        let chart = (" [3.3012, 3.2998],".repeat(4) + "\n").repeat(25);
        let entry = |number| format!("\n[cell.{number}.voltage]\n{keys}chart = [\n{chart}]\n");
        assert_eq!(refusal(&(0..3 * 224).map(entry).collect::<String>()), None);
    }

    #[test]
    fn a_decimal_comma_is_named() {
        let problem = TomlFile::parse(Path::new("a.toml"), "\nx = 3,65\n").err().unwrap();
        assert_eq!(
            (problem.line, problem.remedy.as_str()),
            (Some(2), "write numbers with a decimal point, as in 3.65")
        );
    }
}
