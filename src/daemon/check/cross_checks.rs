//! For `packd check`: which cross-checks this pack has, and which it lacks.

use std::io::{self, Write};

use crate::config::Settings;
use crate::protection::cross_checks::Coverage;

pub fn report(settings: &Settings, out: &mut impl Write) -> io::Result<()> {
    writeln!(
        out,
        "\nCross-checks, which find a part that fails quietly (`packsim --fmea` tries them):"
    )?;
    for Coverage { name, lacking } in settings.cross_checks() {
        match lacking {
            None => writeln!(out, "  has    {name}")?,
            Some(remedy) => writeln!(out, "  lacks  {name}: {remedy}")?,
        }
    }
    Ok(())
}
