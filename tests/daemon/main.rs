//! The built programs, as a user or a script runs them.
#![cfg(test)]

mod command_line;
mod logs;
mod process;
mod storage;
mod support;
