//! The worked frames are computed from the layouts in Lafayette's sender and receiver.

use std::collections::HashMap;
use std::time::Duration;

use super::hex;
use super::mock::{set, view_of};
use crate::api::{Soc, View};
use crate::can::{Broadcaster, load};
use crate::channel::{cell_temperature, cell_voltage};
use crate::config::{self, CanFormat, Settings};
use crate::hal::{Frame, Id};
use crate::management::{Charge, ChargeState};
use crate::protection::State;
use crate::time::Uptime;

fn blank(format: CanFormat, pack_id: u8) -> View {
    let mut settings = Settings { pack_id, ..config::reference() };
    settings.can.format = format;
    view_of(settings, &[])
}

fn pack(format: CanFormat, pack_id: u8, volts: f64, amps: f64, soc: f64) -> View {
    let mut view = blank(format, pack_id);
    set(&mut view, "pack.voltage", volts);
    set(&mut view, "pack.current", amps);
    view.soc = Some(Soc { best: soc, sigma: 0.0, display: soc });
    view
}

/// From the start to this time, with a view every 50 ms.
fn run(mut view: View, millis: u64) -> Vec<Frame> {
    let (mut broadcaster, mut frames) = (Broadcaster::new(view.settings()), Vec::new());
    for now in (0..=millis).step_by(50) {
        view.snapshot.at = Uptime::from_millis(now);
        broadcaster.due(&view, &mut frames);
    }
    frames
}

fn frame(text: &str) -> Frame {
    let (id, data) = text.split_once(':').unwrap();
    Frame::new(Id::Standard(u16::from_str_radix(id, 16).unwrap()), &hex(data)).unwrap()
}

#[track_caller]
fn assert_sent(frames: &[Frame], text: &str) {
    assert!(frames.contains(&frame(text)), "{text} is not among {frames:02X?}");
}

#[test]
fn the_worked_frames_of_2016() {
    let pack = |id, volts, amps, soc| pack(CanFormat::Lfev2016, id, volts, amps, soc);
    assert_sent(&run(pack(0, 23.1, 123.456, 0.87), 0), "500: 06 00 E7 00 01 E2 40 57");
    assert_sent(&run(pack(0, 24.5, -20.0, 0.5), 5000), "500: 01 00 F5 FF FF B1 E0 32");
    let mut tripped = pack(1, 23.1, 0.0, 0.87);
    tripped.snapshot.state = State::Fault;
    assert_sent(&run(tripped, 0), "510: 04 00 E7 00 00 00 00 57");

    let mut full = pack(0, 23.1, 0.0, 1.0);
    for (cell, volts, celsius) in [(1, 3.3, 25.0), (2, 3.3, -5.0), (7, 3.702, 60.0)] {
        set(&mut full, &cell_voltage(cell), volts);
        set(&mut full, &cell_temperature(cell), celsius);
    }
    full.snapshot.balancing = [6].into_iter().collect();
    let frames = run(full, 60_000);
    assert_sent(&frames, "501: 00 00 17 70 0C DF E6 00");
    assert_sent(&frames, "502: 00 00 0C E4 00 FA");
    assert_sent(&frames, "502: 06 01 0E 76 02 58");
    assert_sent(&frames, "502: 01 00 0C E4 00 00");
}

#[test]
fn a_round_of_2017() {
    let mut view = pack(CanFormat::Lfev2017, 2, 23.1, 123.456, 0.5);
    for cell in 1..=7 {
        set(&mut view, &cell_voltage(cell), 3.328 + 0.001 * cell as f64);
        set(&mut view, &cell_temperature(cell), 25.6 + 0.1 * cell as f64);
    }
    view.snapshot.balancing = [1, 6].into_iter().collect();
    let expected = [
        "300: 06 00 E7 00 01 E2 40 32",
        "301: 06 6F F3 00 00 01 00 00",
        "302: 00 00 01 0D 01 0D 02",
        "303: 0D 03 0D 04 0D 05 0D 06",
        "304: 0D 07 01 01 01 02 01 03",
        "305: 01 04 01 05 01 06 01 07",
    ];
    assert_eq!(run(view, 0), expected.map(frame));
}

#[test]
fn braking_is_not_charging() {
    let frames = run(pack(CanFormat::Lfev2016, 0, 24.5, -20.0, 0.5), 4900);
    assert!(!frames.contains(&frame("500: 01 00 F5 FF FF B1 E0 32")));
}

#[test]
fn the_chargers_state_shows() {
    for (state, code) in
        [(ChargeState::Unplugged, 6), (ChargeState::Taper, 1), (ChargeState::Complete, 2)]
    {
        let mut view = pack(CanFormat::Lfev2017, 0, 24.5, 0.0, 1.0);
        view.management.charger = Some(Charge { state, ..Charge::default() });
        assert_eq!(run(view, 0)[0].data()[0], code);
    }
}

#[test]
fn the_unknown_is_held_back_at_boot_and_impossible_later() {
    let mut view = blank(CanFormat::Lfev2016, 0);
    view.snapshot.state = State::Starting;
    assert_eq!(run(view.clone(), 500), []);
    view.snapshot.state = State::Fault;
    let expected =
        ["500: 04 FF FF 7F FF FF FF FF", "501: 00 00 00 00 7F FF FF FF", "502: 00 00 FF FF FF FF"];
    assert_eq!(run(view, 0), expected.map(frame));
}

/// It drops a frame within 100 ms of the last of its id, and calls the pack offline after 1 s.
#[test]
fn the_2016_receiver_accepts_every_frame_however_late_the_views_come() {
    let (mut view, mut random) = (blank(CanFormat::Lfev2016, 3), fastrand::Rng::with_seed(5));
    let (mut broadcaster, mut frames) = (Broadcaster::new(view.settings()), Vec::new());
    let (mut last_of_id, mut next_cell) = (HashMap::new(), 0);
    for _ in 0..5000 {
        view.snapshot.at = view.snapshot.at + Duration::from_millis(random.u64(1..200));
        broadcaster.due(&view, &mut frames);
        for frame in frames.drain(..) {
            if let Some(last) = last_of_id.insert(frame.id, view.snapshot.at) {
                assert!((150..1000).contains(&(view.snapshot.at - last).as_millis()));
            }
            if frame.id == Id::Standard(0x532) {
                assert_eq!(frame.data()[0], next_cell);
                next_cell = (next_cell + 1) % 7;
            }
        }
    }
    assert_eq!(last_of_id.len(), 3);
}

#[test]
fn the_bus_load_is_that_of_hand_arithmetic() {
    let mut settings = blank(CanFormat::Lfev2016, 0).settings().clone();
    settings.can.bitrate = 125_000;
    // Five rounds a second of 135 + 135 + 115 bits.
    let (load, warnings) = load::check(&settings).unwrap();
    assert!((load.fraction - 1925.0 / 125_000.0).abs() < 1e-9 && warnings.is_empty());
    settings.can.bitrate = 10_000;
    assert!(load::check(&settings).unwrap().1[0].contains("more than 3 of these packs"));
    settings.can.format = CanFormat::Native;
    assert!(load::check(&settings).unwrap().1[0].contains("this pack alone"));
    assert!(load::check(&config::reference()).unwrap().1.is_empty());
}
