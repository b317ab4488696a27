//! Each method of Maxim's documents, off and on, against the emulator.

use std::time::Duration;

use super::driver::{Max1492x, to_wire};
use crate::chips::{Chip, ChipError};
use crate::sim::tests::Bare;
use crate::time::Uptime;
use crate::units::Volts;

fn start(edits: &[(&str, &str)]) -> (Bare, Max1492x) {
    let bare = Bare::new("examples/max14921.toml", edits, "");
    let chip = Max1492x::open(bare.wiring(), bare.hardware.as_ref()).unwrap();
    (bare, chip)
}

#[test]
fn published_words_go_out_bit_0_first() {
    assert_eq!(to_wire(0x01_0201), [0x80, 0x40, 0x80]);
    assert_eq!(to_wire(0x3f_0000), [0x00, 0x00, 0xfc]);
}

#[test]
fn the_parasitic_calibration_removes_charge_injection() {
    let (bare, mut chip) = start(&[]);
    assert!(bare.worst_read_mv(&mut chip) < 1.0);
    chip.parasitics = [Volts(0.0); 16];
    assert!(bare.worst_read_mv(&mut chip) > 1.5);
}

#[test]
fn the_offset_calibration_removes_the_buffers_drift() {
    let (bare, mut chip) = start(&[]);
    chip.offset_due = Uptime::NEVER;
    assert!(bare.worst_read_mv(&mut chip) > 1.2);
    chip.offset_due = Uptime::ZERO;
    assert!(bare.worst_read_mv(&mut chip) < 1.0);
}

/// At 1 MHz a cell takes 128 µs, so the last waits 1.92 ms more, and the top one droops 1 mV in each.
#[test]
fn converting_the_top_cell_first_limits_droop() {
    let slower = [
        ("reference_v", "spi_hz = 1000000, reference_v"),
        ("sampling_ms", "spi_hz = 1000000\nsampling_ms"),
    ];
    let (bare, mut chip) = start(&slower);
    bare.read(&mut chip, 5).unwrap();
    let mut top_cell = |order: Vec<usize>| {
        chip.sample().unwrap();
        let held = chip.hold_and_convert(order.into_iter()).unwrap();
        1e3 * ((held[15] - chip.parasitics[15]).0 - bare.truth("cell.16.voltage"))
    };
    let (first, last) = (top_cell((0..16).rev().collect()), top_cell((0..16).collect()));
    assert!(first.abs() < 0.7 && (first - last - 1.92).abs() < 0.15, "{first} and {last} mV");
}

#[test]
fn sampling_with_balancing_off_outlasts_the_drop_in_the_wires() {
    let worst_mv = |sampling| {
        let (bare, mut chip) = start(&[("sampling_ms = 4.0", sampling)]);
        bare.read(&mut chip, 5).unwrap();
        chip.set_balancing(&std::array::from_fn::<_, 16, _>(|cell| cell == 4)).unwrap();
        bare.worst_read_mv(&mut chip)
    };
    assert!(worst_mv("sampling_ms = 0.3") > 5.0);
    assert!(worst_mv("sampling_ms = 4.0") < 1.0);
}

#[test]
fn a_scan_that_was_held_up_is_thrown_away() {
    let (bare, mut chip) = start(&[]);
    bare.read(&mut chip, 5).unwrap();
    chip.sample().unwrap();
    let stalling =
        (0..16).inspect(|cell| bare.clock.sleep(Duration::from_millis(3) * u32::from(*cell == 8)));
    assert!(matches!(chip.hold_and_convert(stalling), Err(ChipError::Garbled(_))));
}
