//! Files that people type or save: decoding them, reporting what is wrong, and replacing them safely.

pub mod curve;
pub mod dbc_file;
mod problem;
mod save;
mod section;
pub mod table;
mod text;
mod toml_file;

pub use problem::{Problem, Problems, nearest};
pub use save::replace_file;
pub use section::Section;
pub use text::{detect_encoding, read_text, unreadable};
pub use toml_file::TomlFile;
