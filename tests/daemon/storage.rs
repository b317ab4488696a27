//! The stored state, with the daemon's real threads.

use std::fs;

use crate::support::{PACKD, Pack, text};

#[test]
fn a_trip_under_a_locked_database_outlasts_a_kill() {
    let pack = Pack::new();
    let simulator = pack.simulate(
        "[[event]]\nat_s = 0.1\nstorage = 'locked'\n\
         [[event]]\nat_s = 1\nset = 'cell.3.voltage'\nvalue = 3.9",
    );
    pack.wait_for(|status| {
        status["state"] == "fault" && status["warnings"].to_string().contains("has locked")
    });
    drop(simulator);
    let status = pack.simulate("").terminate()["status"].take();
    assert_eq!(status["faults"][0]["kind"], "cell_overvoltage");
}

#[test]
fn safe_state_goes_for_the_lines_that_were_in_force_when_the_file_is_broken() {
    let pack = Pack::new();
    let files = fs::read_to_string(pack.path("packd.toml")).unwrap().replace("/dev/", "absent/");
    fs::write(pack.path("packd.toml"), files + "\n[storage]\nfolder = 'state'\n").unwrap();
    pack.simulate("").terminate();
    pack.edit("[relay]", "[relay");
    let said = text(&pack.run(PACKD, "--config packd.toml safe-state").stderr);
    assert!(said.contains("absent/gpiochip0") && said.contains("absent/i2c-1"), "{said}");
}

#[test]
fn check_says_what_a_folder_elsewhere_needs_under_the_service() {
    let pack = Pack::new();
    let check = || text(&pack.run(PACKD, "--config packd.toml check").stdout);
    assert!(!check().contains("[storage]"));
    pack.edit("[relay]", "[storage]\nfolder = '/mnt/stick'\n[relay]");
    assert!(check().contains("ReadWritePaths=/mnt/stick"));
    pack.edit("/mnt/stick", "/tmp/packd");
    assert!(check().contains("not even a latched fault"));
}
