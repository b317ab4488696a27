//! The files that `packsim` carries, so that it runs away from the checkout.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::config::Settings;

/// By the name that stands for them on the command line.
pub const SCENARIOS: [(&str, &str); 4] = [
    ("charge", include_str!("scenarios/charge.toml")),
    ("lap", include_str!("scenarios/lap.toml")),
    ("idle", include_str!("scenarios/idle.toml")),
    ("bench", include_str!("scenarios/bench.toml")),
];

const REFERENCE_PACK: [(&str, &str); 3] = [
    ("packd.toml", include_str!("../../etc/packd.toml")),
    ("calibration.toml", include_str!("../../etc/calibration.toml")),
    ("cells/lfp.toml", include_str!("../../etc/cells/lfp.toml")),
];

/// A scenario that was written for the reference pack, for a pack with other cells and sensors.
pub fn fitted(scenario: &str, settings: &Settings) -> String {
    let sensors = &settings.rules.layout.cell_temperatures;
    let has_sensor = |cell: &usize| sensors.get(cell - 1).is_some_and(|own| !own.is_empty());
    let hot = [4].into_iter().chain(1..=sensors.len()).find(has_sensor).unwrap_or(4);
    let first = sensors.get(hot - 1).and_then(|own| own.first());
    let sensor = first.map_or("cell.4.temperature", |id| &settings.channels[*id].name);
    let cells = if sensors.len() == 7 { "Seven cells" } else { "The pack" };
    scenario
        .replace("cell.4.temperature", sensor)
        .replace("Cell 4 has a loose", &format!("Cell {hot} has a loose"))
        .replace("Seven cells, fresh", &format!("{cells}, fresh"))
}

/// Writes the reference pack's files into `folder`, and gives the path of the main one.
pub fn write_reference_pack(folder: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(folder.join("cells"))?;
    REFERENCE_PACK.iter().try_for_each(|(name, text)| fs::write(folder.join(name), text))?;
    Ok(folder.join(REFERENCE_PACK[0].0))
}
