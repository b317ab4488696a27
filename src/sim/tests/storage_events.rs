//! A scenario's `storage` events reach the real files.

use super::Rig;

fn driving(storage: &str, lasts: &str) -> Rig {
    Rig::new(&format!(
        "[[event]]\nat_s = 1\nload_a = 200\n[[event]]\nat_s = 5\nstorage = '{storage}'\n{lasts}\n\
         [[event]]\nat_s = 30\naction = 'power-cut'"
    ))
}

#[test]
fn a_lock_and_a_full_disk_are_a_warning_while_they_last() {
    for (storage, word) in [("locked", "locked"), ("full", "free some space")] {
        let mut rig = driving(storage, "for_s = 10");
        assert_eq!(rig.run_to(4.9).warnings(), [""; 0]);
        let warnings = rig.run_to(14.0).report().warnings;
        assert!(warnings[0].message.contains(word) && rig.closed(), "{warnings:?}");
        assert_eq!(rig.run_to(29.0).warnings(), [""; 0]);
    }
}

#[test]
fn damage_shows_at_the_next_start() {
    assert_eq!(driving("corrupt", "").run_to(33.0).faults(), ["state_lost"]);
    assert!(!driving("deleted", "").run_to(5.001).database().exists());
    // 200 A for 29 s are 1.6 Ah, and all of them were still in the log.
    let discharged = |mut rig: Rig| rig.run_to(31.5).view().management.totals.discharged.0;
    assert!(discharged(driving("full", "for_s = 0")) > 1.5);
    assert!(discharged(driving("log-lost", "")) < 0.1);
}
