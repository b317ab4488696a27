//! What holds for one front end only: its refusals, its variants and its traps.

use std::time::Duration;

use super::Bare;
use crate::chips::Sample;
use crate::chips::isospi::ChainWiring;
use crate::config::{self, deadlines::deadlines};
use crate::sim::tests::Rig;

const LTC6811: &str = "examples/ltc6811.toml";

#[test]
fn a_wiring_that_the_chip_cannot_serve_is_refused() {
    let cases = [
        ("ltc6811", "chips = 12", "chips = 33", "1 to 32"),
        ("ltc6811", "cells = 144", "cells = 140", "cells 1 to 144, of 140"),
        ("ltc6811", "spi_hz = 1000000", "spi_hz = 2000000", "spi_hz"),
        ("ltc6811", "[1, 3, 4, 8, 12]", "[1, 2, 3, 6, 9, 12]", "at most 5"),
        ("ltc6811", "[1, 3, 4, 8, 12]", "[1, 13]", "1 to 12"),
        ("max14921", "\"max14921\"", "\"max14920\"", "cells"),
        ("max14921", "spidev0.1", "spidev0.0", "already belongs"),
        ("max14921", "reference_v = 4.096", "reference_v = 3.3", "cell_max_v"),
        ("bq77pl900", "cells = 10  ", "cells = 4  ", "cells"),
        ("bq77pl900", "cells = 10  ", "cells = 9  ", "voltage of cell 10"),
        ("x3100", "\"x3100\"", "\"x3101\"", "voltage of cell 4"),
        ("x3100", "as1_line = 13", "as1_line = 12", "already belongs"),
        ("x3100", "as1_line = 13", "as1_line = 17", "relay"),
        ("x3100", "as1_line = 13", "as1_line = 13\nrange_gains = [10, 25, 160, 80]", "believable"),
        ("x3100", "discharge_max_a = 3.5", "discharge_max_a = 10.0", "discharge_max_a"),
        ("ds2762", "30-000012ab34cd", "28-000012ab34cd", "not the name of a DS276x"),
        ("ds2762", "resistance_ohm = 0.025", "resistance_ohm = 0.01", "25 mΩ"),
        ("ds2762", "\"internal\"", "\"external\"", "does not warm"),
    ];
    for (chip, old, new, complaint) in cases {
        let file = format!("examples/{chip}.toml");
        let loaded = config::load(&Rig::files(&[(&file, old, new)]).path().join(&file));
        let problems = loaded.err().map(|problems| problems.to_string()).unwrap_or_default();
        assert!(problems.contains(complaint), "{chip} with {new}: {problems}");
    }
}

#[test]
fn slower_settling_breaks_a_deadline_on_paper() {
    let cases = [
        ("bq77pl900", "settling_ms = 1.0", "settling_ms = 100"),
        ("x3100", "settling_ms = 1.0", "settling_ms = 10"),
        ("max14921", "sampling_ms = 4.0", "sampling_ms = 130"),
        ("ltc6811", "\"7kHz\"\nopen_wire_passes = 2", "\"422Hz\"\nopen_wire_passes = 11"),
    ];
    for (chip, old, new) in cases {
        let settings = Bare::new(&format!("examples/{chip}.toml"), &[(old, new)], "").settings;
        assert!(deadlines(&settings).iter().any(|row| row.worst > row.allowed), "{chip}");
    }
}

#[test]
fn the_smaller_variants_read_their_cells() {
    let twelve = [
        ("\"max14921\"", "\"max14920\""),
        ("cells = 16", "cells = 12"),
        ("cells = 16", "cells = 12"),
        ("8, 16]", "8]"),
    ];
    let three = [
        ("\"x3100\"", "\"x3101\""),
        ("cells = 4", "cells = 3"),
        ("cell.4.temp", "fuse.temp"),
        ("[timing]", "fuse_max_c = 90\n[timing]"),
    ];
    let ten =
        [("cells = 144", "cells = 120"), ("per_chip = 12", "per_chip = 10"), ("8, 12]", "8]")];
    let slow = [("settling_ms = 1.0", "settling_ms = 5.0")];
    for (chip, edits, limit_mv) in [
        ("max14921", &twelve[..], 1.0),
        ("x3100", &three, 5.0),
        ("ltc6811", &ten, 2.0),
        ("bq77pl900", &slow, 5.0),
    ] {
        let scenario = "[[event]]\nat_s = 0\nset = 'cell.1.voltage'\nvalue = 3.0";
        let bare = Bare::new(&format!("examples/{chip}.toml"), edits, scenario);
        assert!(bare.worst_read_mv(bare.open().as_mut()) < limit_mv, "{chip}");
    }
}

#[test]
fn the_ltc6811_converts_144_cells_in_every_10_ms() {
    let bare = Bare::new(LTC6811, &[("period_ms = 20", "period_ms = 10")], "");
    assert!(deadlines(&bare.settings).iter().all(|row| row.worst <= row.allowed));
    let mut chip = bare.open();
    bare.read(chip.as_mut(), 30).unwrap();
    let before = bare.clock.now().as_millis() / 10;
    assert!(
        bare.read(chip.as_mut(), 100)
            .unwrap()
            .iter()
            .all(|sample| matches!(sample, Sample::Value(_)))
    );
    assert_eq!(bare.clock.now().as_millis() / 10 - before, 100);
}

#[test]
fn an_ltc6811_chain_loses_the_frame_that_wakes_it_and_the_driver_allows_for_that() {
    let bare = Bare::new(LTC6811, &[], "");
    let mut chip = bare.open();
    bare.read(chip.as_mut(), 10).unwrap();
    chip.set_balancing(&[true; 144]).unwrap();

    bare.wait(Duration::from_millis(10));
    let link = &bare.wiring::<ChainWiring>().link;
    let mut read_configuration = [0x00, 0x02, 0x2b, 0x0a, 0, 0, 0, 0, 0, 0, 0, 0];
    bare.hardware
        .spi(&link.path, link)
        .unwrap()
        .transfer_in_place(&mut read_configuration)
        .unwrap();
    assert_eq!(read_configuration, [0xff; 12]);

    assert_eq!(bare.bleeding().len(), 144);
    bare.wait(Duration::from_millis(2200));
    assert!(bare.bleeding().is_empty(), "its watchdog ends balancing");
    assert!(bare.read(chip.as_mut(), 1).is_err());
    assert!(bare.worst_read_mv(chip.as_mut()) < 2.0);
}

#[test]
fn a_ds2762_that_freezes_at_rest_is_caught_by_the_pack_voltage() {
    let scenario = "[[event]]\nat_s = 1\nfail = 'cell.1.voltage'\nmode = 'frozen'";
    let mut rig = Rig::start(Rig::files(&[]), "examples/ds2762.toml", scenario);
    assert!(rig.run_to(2.0).closed());
    assert!(!rig.set("cell.1.voltage", 4.0).run_for(0.48).closed());
    assert_eq!(rig.faults(), ["voltage_mismatch pack.voltage"]);
}

#[test]
fn the_x3100s_unused_ranges_clip_without_a_warning() {
    let mut rig = Rig::start(Rig::files(&[]), "examples/x3100.toml", "");
    let status = rig.load(2.0).run_to(5.0).report();
    assert_eq!(status.channels["x3100.gain_160"].value, None);
    assert!(status.relay_closed && status.warnings.is_empty(), "{:?}", status.warnings);
}

/// 1.5 A in 25 mΩ is 56.25 mW, which at the emulator's 60 K/W is 3.375 K.
#[test]
fn the_ds2762_reads_warm_under_load_until_its_self_heating_is_taken_off() {
    let error = |factor: &str| {
        let edit = [("self_heating_k_per_w = 60.0", factor)];
        let bare = Bare::new("examples/ds2762.toml", &edit, "[[event]]\nat_s = 0\nload_a = 1.5");
        let samples = bare.read(bare.open().as_mut(), 1200).unwrap();
        assert!((samples[2].value().unwrap() - 1.5).abs() < 0.001);
        samples[1].value().unwrap() - bare.truth("cell.1.temperature")
    };
    assert!((error("") - 3.375).abs() < 0.1, "{}", error(""));
    assert!(error("self_heating_k_per_w = 60.0").abs() < 0.1);
}
