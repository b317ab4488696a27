//! `packctl dbc`.

use std::io::{self, Write};
use std::path::PathBuf;

use super::dbc_frames;
use crate::can::dbc::Dbc;
use crate::cli::Outcome;
use crate::config;

/// Print the DBC file that describes a configuration's CAN frames, or try out the car's own
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  packctl dbc --config etc/packd.toml > packd.dbc\n  candump -L can0 | packctl dbc --decode car.dbc"
)]
pub struct Command {
    /// The pack's configuration
    #[arg(long, value_name = "FILE", default_value = config::DEFAULT_PATH)]
    config: PathBuf,
    /// Unpack frames such as 202#B4001E00 from stdin, a line each, to JSON
    #[arg(long, value_name = "DBC", conflicts_with_all = ["config", "encode"])]
    decode: Option<PathBuf>,
    /// Pack lines of such JSON to frames, as cansend takes them
    #[arg(long, value_name = "DBC", conflicts_with = "config")]
    encode: Option<PathBuf>,
}

impl Command {
    pub fn run(self) -> Outcome {
        if let Some(file) = &self.decode {
            return dbc_frames::decode(file);
        }
        if let Some(file) = &self.encode {
            return dbc_frames::encode(file);
        }
        let settings = config::load(&self.config)?;
        if settings.can.format != config::CanFormat::Native {
            crate::cli::note(
                "warning: this describes format = \"native\", which this pack does not send",
            );
        }
        Ok(io::stdout().write_all(Dbc(&settings).to_string().as_bytes())?)
    }
}
