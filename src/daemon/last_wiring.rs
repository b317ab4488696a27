//! The copy of `packd.toml` that was last in force, so that `safe-state` does not depend on the file as it is now.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::config::{self, Settings, Wiring};
use crate::input::{Problems, TomlFile, replace_file};
use crate::store::CRC;

const FILE: &str = "last-wiring.toml";

/// Call once the lines are claimed, before the relay can close. A reload cannot change the wiring.
pub fn remember(settings: &Settings, boot_id: &str) {
    let body = format!("# boot {boot_id}\n{}\n{}", origin(&settings.path), settings.text);
    let text = format!("{}\n{body}", checksum_line(&body));
    for folder in runtime_folder().iter().chain([&settings.storage.folder]) {
        if let Err(problem) = replace_file(&folder.join(FILE), text.as_bytes()) {
            // An earlier copy may serve if it has this same wiring. Any other would mislead.
            if Saved::read(folder, &settings.path)
                .is_some_and(|it| it.wiring.relay != settings.relay)
            {
                let _ = fs::remove_file(folder.join(FILE));
            }
            tracing::warn!("safe-state may have to rely on the configuration alone: {problem}");
        }
    }
}

/// What `safe-state` must act on, most urgent first.
pub fn to_make_safe(path: &Path, boot_id: &str) -> Result<Vec<Wiring>, Problems> {
    let folders = runtime_folder().into_iter().chain(config::storage_folders(path));
    let copies = folders.filter_map(|folder| Saved::read(&folder, path));
    let saved = copies.min_by_key(|saved| saved.boot_id != boot_id);
    Ok(match (saved, config::load_wiring(path)) {
        (None, file) => vec![file?],
        (Some(saved), Err(_)) => vec![saved.wiring],
        // What packd drove in this boot is how the board is wired. The file's polarity could close the relay.
        (Some(saved), Ok(file)) if saved.boot_id == boot_id => {
            let is_extra = file.is_flawless && !shares_a_line(&file, &saved.wiring);
            [saved.wiring].into_iter().chain(is_extra.then_some(file)).collect()
        }
        // A flawed file may have lost a balancing chip.
        (Some(saved), Ok(file))
            if !file.is_flawless && file.relay.drive == saved.wiring.relay.drive =>
        {
            vec![saved.wiring]
        }
        // The board has been off since, and may have been rewired.
        (Some(_), Ok(file)) => vec![file],
    })
}

/// Whether acting on `file` could undo what was done on `saved`.
fn shares_a_line(file: &Wiring, saved: &Wiring) -> bool {
    let outputs =
        |wiring: &Wiring| [Some(wiring.relay.drive.clone()), wiring.relay.charger.clone()];
    let saved = outputs(saved);
    outputs(file).iter().flatten().any(|line| saved.iter().flatten().any(|it| it.id == line.id))
}

struct Saved {
    boot_id: String,
    wiring: Wiring,
}

impl Saved {
    /// `None` unless `folder` has a sound copy of the configuration at `path`. Another pack's will not do.
    fn read(folder: &Path, path: &Path) -> Option<Self> {
        let file = TomlFile::open(&folder.join(FILE)).ok()?;
        let (checksum, body) = file.text().split_once('\n')?;
        let mut lines = body.lines();
        let boot_id = lines.next()?.strip_prefix("# boot ")?.to_owned();
        let is_ours = checksum == checksum_line(body) && lines.next()? == origin(path);
        Some(Self { boot_id, wiring: config::read_wiring(&file).ok().filter(|_| is_ours)? })
    }
}

fn checksum_line(body: &str) -> String {
    format!(
        "# packd keeps this copy for `packd safe-state`. Checksum {:08x}",
        CRC.checksum(body.as_bytes())
    )
}

/// Only the folder is resolved, since the file itself may be gone.
fn origin(path: &Path) -> String {
    let path = std::path::absolute(path).unwrap_or(path.to_owned());
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    let resolved = folder.zip(path.file_name()).map(|(folder, name)| folder.join(name));
    format!("# from {:?}", resolved.unwrap_or(path))
}

/// systemd's, which lasts until `ExecStopPost` has run. It is in memory, and no mistake in a file hides it.
fn runtime_folder() -> Option<PathBuf> {
    env::split_paths(&env::var_os("RUNTIME_DIRECTORY")?)
        .next()
        .filter(|folder| folder.is_absolute())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hal::LineId;
    use crate::sim::tests::Rig;

    /// A pack that last ran in boot "a" on line 50, active low. Gives each drive line that is made safe.
    fn after(boot: &str, change: impl FnOnce(&Path, String)) -> Vec<(u32, bool, usize)> {
        let folder = Rig::files(&[("packd.toml", "", "[storage]\nfolder = 'state' # here")]);
        let path = folder.path().join("packd.toml");
        let text = fs::read_to_string(&path).unwrap();
        let drive = text.lines().find(|line| line.starts_with("drive_line")).unwrap();
        let text = text.replace(drive, "drive_line = 50\ndrive_active_low = true");
        fs::write(&path, &text).unwrap();
        fs::create_dir(folder.path().join("state")).unwrap();
        remember(&config::load(&path).unwrap(), "a");
        change(&path, text);
        let summary = |it: Wiring| {
            (
                if it.relay.drive.id == LineId::Offset(50) { 50 } else { 51 },
                it.relay.drive.active_low,
                it.sources.len(),
            )
        };
        to_make_safe(&path, boot).unwrap_or_default().into_iter().map(summary).collect()
    }

    fn edited(boot: &str, old: &str, new: &str) -> Vec<(u32, bool, usize)> {
        after(boot, |path, text| {
            assert!(text.contains(old));
            fs::write(path, text.replacen(old, new, 1)).unwrap()
        })
    }

    #[test]
    fn a_broken_file_gives_the_wiring_that_was_in_force() {
        let devices = config::reference().sources.len();
        for boot in ["a", "b"] {
            for (old, new) in [
                ("[relay]", "[relay"),
                ("[[device]]", "[[device]"),
                ("[storage]", "[storage"),
                ("[pack]", "<<<<<<< HEAD\n[pack]"),
                ("drive_active_low = true", "drive_active_low = yes"),
                ("drive_line = 50", "drive_line 50"),
                ("chip = \"ams\"", "chip = \"ams"),
            ] {
                assert_eq!(edited(boot, old, new), [(50, true, devices)], "{new}");
            }
        }
    }

    #[test]
    fn an_edit_counts_only_once_the_board_has_been_off_or_on_another_line() {
        let all = config::reference().sources.len();
        assert_eq!(edited("a", "drive_active_low = true", ""), [(50, true, all)]);
        assert_eq!(edited("b", "drive_active_low = true", ""), [(50, false, all)]);
        assert_eq!(edited("a", "line = 50", "line = 51"), [(50, true, all), (51, true, all)]);
        assert_eq!(edited("b", "line = 50", "line = 51"), [(51, true, all)]);
    }

    #[test]
    fn a_damaged_copy_or_another_packs_is_not_used() {
        let damaged = after("a", |path, text| {
            fs::write(path, text.replace("[relay]", "[relay")).unwrap();
            let copy = path.with_file_name("state").join(FILE);
            fs::write(&copy, fs::read_to_string(&copy).unwrap().replace("line = 50", "line = 51"))
                .unwrap();
        });
        assert_eq!(damaged, []);
        after("a", |path, text| {
            let other = path.with_file_name("other.toml");
            fs::write(&other, text.replace("[relay]", "[relay")).unwrap();
            assert!(to_make_safe(&other, "a").is_err());
        });
    }
}
