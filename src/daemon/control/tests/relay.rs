use super::Wires;
use crate::time::Uptime;

#[test]
fn a_drive_line_that_fails_stops_the_heartbeat_and_is_tried_again() {
    let wires = Wires::default();
    let mut relay = wires.relay();
    relay.set(true);
    wires.drive.set_broken(true);
    relay.set(false);
    relay.beat();
    assert_eq!(
        (relay.feedback_matches(), wires.drive.level(), wires.heartbeat.level()),
        (false, true, false)
    );

    wires.drive.set_broken(false);
    relay.set(false);
    relay.beat();
    assert_eq!(
        (relay.feedback_matches(), wires.drive.level(), wires.heartbeat.level()),
        (true, false, true)
    );
}

#[test]
fn the_button_counts_once_and_only_if_it_is_still_down_after_40_ms() {
    let wires = Wires::default();
    let mut relay = wires.relay();
    let levels =
        [(0, false), (50, true), (100, false), (150, true), (189, true), (190, true), (250, true)];
    let presses = levels.into_iter().filter(|&(millis, down)| {
        wires.button.drive(down).unwrap();
        relay.button_pressed(Uptime::from_millis(millis))
    });
    assert_eq!(presses.collect::<Vec<_>>(), [(190, true)]);
}

#[test]
fn dropping_the_relay_opens_it_and_stops_the_charger() {
    let wires = Wires::default();
    let mut relay = wires.relay();
    relay.set(true);
    relay.enable_charger(true);
    assert!(wires.drive.level() && wires.charger.level());
    drop(relay);
    assert!(!wires.drive.level() && !wires.charger.level());
}
