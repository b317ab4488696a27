//! Frames against the makers' and other drivers' bytes, and the stack check on made-up numbers.

use std::path::Path;
use std::sync::Arc;

use super::ChainWiring;
use super::family::{Family, Group, Measurement, NoResult};
use super::link::{command_frame, decode, encode};
use super::multiplexer::I2cPart;
use super::registers::comm_group;
use super::stack_check::{Comparison, StackCheck};
use crate::units::Volts;

fn wiring(example: &str) -> ChainWiring {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("etc/examples/{example}.toml"));
    let settings = crate::config::load(&path).unwrap_or_else(|problems| panic!("{problems}"));
    let wiring: &dyn std::any::Any = settings.sources[0].device.wiring.as_ref();
    wiring.downcast_ref::<ChainWiring>().unwrap().clone()
}

fn family(example: &str) -> Arc<dyn Family> {
    wiring(example).family
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

fn decoded(text: &str, has_counter: bool) -> Vec<Group> {
    let bytes: Vec<u8> = text.split(' ').map(|it| u8::from_str_radix(it, 16).unwrap()).collect();
    let mut groups = vec![[0; 3]; bytes.len() / 8];
    let sound = decode(&bytes, has_counter, &mut groups);
    groups[..sound].to_vec()
}

fn millivolts(family: &dyn Family, group: Group) -> [Result<f64, NoResult>; 3] {
    group.map(|code| family.volts(code).map(|volts| (volts.0 * 1e5).round() / 100.0))
}

#[test]
fn the_ltc681x_commands_are_the_published_frames() {
    let family = family("ltc6813");
    let start = |measurement| hex(&command_frame(family.job(measurement).start));
    assert_eq!(start(Measurement::Cells), "03 60 F4 6C");
    assert_eq!(start(Measurement::OpenWire { half: 0 }), "03 68 1C 62");
    assert_eq!(start(Measurement::OpenWire { half: 1 }), "03 28 FB E8");
    assert_eq!(start(Measurement::Gpios), "05 60 D3 A0");
    assert_eq!([1, 6].map(|gpio| start(Measurement::Gpio(gpio))), ["05 61 58 92"; 2]);
    assert_eq!(start(Measurement::Status), "05 68 3B AE");
    let tests = family.self_tests(1).into_iter().map(|test| hex(&command_frame(test.job.start)));
    assert_eq!(Vec::from_iter(tests), ["03 27 B4 1C", "05 27 93 D0", "03 01 2E 88", "07 15 78 5E"]);
    let reads = |measurement| family.job(measurement).bank.map(|it| hex(&command_frame(it)));
    assert_eq!(
        reads(Measurement::Cells),
        ["00 04 07 C2", "00 06 9A 94", "00 08 5E 52", "00 0A C3 04", "00 09 D5 60", "00 0B 48 36"]
    );
    assert_eq!(
        reads(Measurement::Gpios),
        ["00 0C EF CC", "00 0E 72 9A", "00 0D 64 FE", "00 0F F9 A8", "00 10 ED 72", "00 12 70 24"]
    );
}

#[test]
fn the_ltc681x_groups_are_the_published_bytes() {
    let (small, large) = (family("ltc6811"), family("ltc6813"));
    let sent = |group| hex(&encode(group, false));
    let [first, _, last] = small.configuration(u16::MAX, 1 | 1 << 9)[0];
    // The published group also has the chip's own voltage limits, which packd does not use.
    assert_eq!(sent([first | 0xd500, 0xa416, last]), "FC D5 16 A4 01 02 C3 00");
    assert_eq!(
        sent(large.configuration(u16::MAX, 1 << 12 | 1 << 17)[1]),
        "1F 02 00 00 00 00 D9 1E"
    );

    let lines = wiring("adbms6830").multiplexer.unwrap();
    let channel_5 = !lines.line_levels(usize::MAX) | lines.line_levels(5);
    assert_eq!(sent(small.configuration(channel_5, 0)[0]), "5C 00 00 00 00 00 D0 90");
    let comm = |part: I2cPart| sent(comm_group(large.as_ref(), part.bytes(0, Some(3))));
    assert_eq!(comm(I2cPart::Ltc1380), "69 08 00 B9 70 00 A4 34");
    assert_eq!(comm(I2cPart::Adg728), "69 88 00 89 70 00 7B E0");

    // The third chip does not answer.
    let answer = "E8 80 A0 8C 10 A4 0C 94 FF FF FF FF FF FF 66 4C FF FF FF FF FF FF FF FF";
    let groups = decoded(answer, false).into_iter().map(|group| millivolts(large.as_ref(), group));
    let expected = [[Ok(3300.0), Ok(3600.0), Ok(4200.0)], [Err(NoResult::Cleared); 3]];
    assert_eq!(Vec::from_iter(groups), expected);
    assert_eq!(large.volts(0xff03), Err(NoResult::FiltersDisagree));
    // 22350 × 0.1 / 7.5 − 273 and 22876 × 0.1 / 7.6 − 276.
    for (family, code) in [(small, 22350), (large, 22876)] {
        assert!((family.die_temperature(family.volts(code).unwrap()).0 - 25.0).abs() < 1e-6);
    }
}

#[test]
fn the_adbms6830_frames_are_the_published_bytes() {
    let family = family("adbms6830");
    let frames = |measurement| {
        let job = family.job(measurement);
        [job.start, job.bank[0]].map(|command| hex(&command_frame(command)))
    };
    assert_eq!(frames(Measurement::Cells), ["02 60 7C 20", "00 04 07 C2"]);
    assert_eq!(frames(Measurement::OpenWire { half: 0 }), ["01 69 0C FA", "00 03 A0 38"]);
    assert_eq!(frames(Measurement::OpenWire { half: 1 })[0], "01 6A 1A 9E");
    assert_eq!(frames(Measurement::Status), ["04 10 51 14", "00 19 8E 4E"]);
    assert_eq!(
        family.configuration(u16::MAX, 1 | 1 << 15).map(|group| hex(&encode(group, true))),
        ["81 00 00 FF 03 00 02 8E", "00 F8 7F 00 01 80 03 E6"]
    );
    let answer = "E0 2E B0 36 50 46 16 5B 00 80 00 80 00 80 06 41 FF FF FF FF FF FF FF FF";
    let groups = decoded(answer, true).into_iter().map(|group| millivolts(family.as_ref(), group));
    let expected = [[Ok(3300.0), Ok(3600.0), Ok(4200.0)], [Err(NoResult::Cleared); 3]];
    assert_eq!(Vec::from_iter(groups), expected);
    assert_eq!(millivolts(family.as_ref(), [0xffff; 3])[0], Ok(1499.85));
    // The counter is covered by the checksum, and a dead line has none that fits.
    assert!(decoded("E0 2E B0 36 50 46 1A 5B", true).is_empty());
    assert!(decoded("00 00 00 00 00 00 00 00", true).is_empty());
}

/// Chips of 18 cells at 3.4 V. `gaps` gives each one's stack less its cells, by comparison and chip.
fn first_failure(chips: usize, gaps: impl Fn(usize, usize) -> f64) -> Option<(usize, usize)> {
    let mut check = StackCheck::new(chips, Volts(0.2));
    (0..20_000).find_map(|at| {
        let gaps: Vec<f64> = (0..chips).map(|chip| gaps(at, chip)).collect();
        let (sum, previous_sum) = (61.2, 61.2);
        check.compare(|chip| {
            Some(Comparison { stack: sum + gaps[chip], sum, previous_sum, cells: 18 })
        });
        (0..chips).find(|chip| check.failure(*chip).is_some()).map(|chip| (at, chip))
    })
}

#[test]
fn the_stack_check_finds_a_change_through_the_worst_errors_of_sound_chips() {
    let random = std::cell::RefCell::new(fastrand::Rng::with_seed(1));
    for chips in [1, 2, 3, 8] {
        // 0.35 % either way, noise, and in one comparison of ten a step of the load.
        let sound = |at: usize, chip: usize| {
            let step = [4.0, -4.0, 0.0][(at % 20).min(2)] * (1.0 + 0.03 * chip as f64);
            let noise = 0.1 * (random.borrow_mut().f64() - 0.5);
            step + noise + if chip == 0 { -0.214 } else { 0.214 }
        };
        assert_eq!(first_failure(chips, sound), None, "{chips} chips");
        let sudden = |at, chip| sound(at, chip) + if chip == 0 && at >= 100 { 0.3 } else { 0.0 };
        assert!(matches!(first_failure(chips, sudden), Some((105..=120, 0))), "{chips} chips");
        let drift =
            |at, chip| sound(at, chip) - if chip == 0 { 0.3 * at as f64 / 1e4 } else { 0.0 };
        assert!(matches!(first_failure(chips, drift), Some((4000..=8000, 0))), "{chips} chips");
    }
    let from_the_start = |_, chip| if chip == 5 { 0.3 } else { 0.0 };
    assert_eq!(first_failure(8, from_the_start), Some((14, 5)));
}
