//! The DBC files that a configuration names, and the messages and signals that it names in them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::toml_file::shorten;
use super::{Problem, Section, nearest, read_text};
use crate::dbc::{Database, Flaw, Message, Signal};
use crate::hal::Id;

/// Twenty times a whole car's file of 330 messages.
const MAX_BYTES: u64 = 2 << 20;
/// Names offered when none is like the one typed.
const MAX_LISTED: usize = 12;

/// Reads each file once, however many entries name it, and reports its mistake once.
#[derive(Default)]
pub struct DbcFiles(RefCell<HashMap<PathBuf, Option<Rc<DbcFile>>>>);

pub struct DbcFile {
    path: PathBuf,
    database: Database,
}

impl DbcFiles {
    /// The file under the section's key `dbc`.
    pub fn open(&self, section: &Section<'_>) -> Option<Rc<DbcFile>> {
        let path = section.require("dbc").path("dbc")?;
        let read = |path: &PathBuf| {
            DbcFile::open(path).map_err(|problem| refuse(section, "dbc", problem)).ok().map(Rc::new)
        };
        self.0.borrow_mut().entry(path).or_insert_with_key(read).clone()
    }
}

impl DbcFile {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        let database = Database::parse(&read_text(path, MAX_BYTES)?);
        Ok(Self { path: path.to_owned(), database: database.map_err(|flaw| problem(path, flaw))? })
    }

    /// Each message, or why it cannot be used.
    pub fn messages(&self) -> impl Iterator<Item = Result<Message, Problem>> {
        let all = self.database.message_names().filter_map(|name| self.database.message(name));
        all.map(|message| message.map_err(|flaw| problem(&self.path, flaw)))
    }

    /// A mistake is reported at `key`.
    pub fn message(&self, section: &Section<'_>, key: &str, name: &str) -> Option<Message> {
        let Some(found) = self.database.message(name) else {
            let what = format!("{} has no message {}", self.path.display(), shorten(name));
            section.refuse(key, what, suggest(name, self.database.message_names().collect()));
            return None;
        };
        found.map_err(|flaw| refuse(section, key, problem(&self.path, flaw))).ok()
    }
}

/// A mistake is reported at `key`.
pub fn find_signal<'a>(
    message: &'a Message,
    section: &Section<'_>,
    key: &str,
    name: &str,
) -> Option<&'a Signal> {
    let found = message.signal(name);
    if found.is_none() {
        let names = message.signals.iter().map(|signal| signal.name.as_str()).collect();
        let what = format!("{} has no signal {}", message.name, shorten(name));
        section.refuse(key, what, suggest(name, names));
    }
    found
}

pub fn frame_id(message: &Message) -> Id {
    if message.extended { Id::Extended(message.id) } else { Id::Standard(message.id as u16) }
}

fn problem(path: &Path, Flaw { line, what, remedy }: Flaw) -> Problem {
    Problem { line, ..Problem::new(path, what, remedy) }
}

/// Names both places: the entry, and the line of the DBC file.
fn refuse(section: &Section<'_>, key: &str, problem: Problem) {
    let line = problem.line.map(|line| format!(":{line}")).unwrap_or_default();
    let what = format!("{}{line}: {}", problem.file.display(), problem.what);
    section.refuse(key, what, problem.remedy);
}

fn suggest(typed: &str, names: Vec<&str>) -> String {
    let small: Vec<String> = names.iter().map(|name| name.to_lowercase()).collect();
    let near = nearest(typed, small.iter().map(String::as_str));
    match names.iter().zip(&small).find(|(_, small)| Some(small.as_str()) == near) {
        Some((name, _)) => format!("did you mean `{name}`?"),
        None if names.is_empty() => "add it to the DBC file".into(),
        None if names.len() > MAX_LISTED => {
            format!("use one such as: {}", names[..MAX_LISTED].join(", "))
        }
        None => format!("use one of: {}", names.join(", ")),
    }
}
