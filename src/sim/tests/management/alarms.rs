//! No alarm in a normal state, and one line for many alike.

use std::io::{Read, Seek};

use tracing::Dispatch;
use tracing::subscriber::NoSubscriber;

use super::*;

/// The lines that packd logs during `run`.
fn logged(run: impl FnOnce()) -> Vec<String> {
    let mut file = tempfile::tempfile().unwrap();
    // With only one dispatcher, tracing lets another test's thread switch a line off for all.
    let _second = Dispatch::new(NoSubscriber::new());
    let log = tracing_subscriber::fmt().with_writer(file.try_clone().unwrap()).finish();
    tracing::subscriber::with_default(log, run);
    let mut text = String::new();
    file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
    text.lines().map(str::to_owned).collect()
}

/// Every warning is logged, so a log with none shows that there never was one.
fn assert_quiet(what: &str, run: impl FnOnce()) {
    let log = logged(run);
    let is_quiet = !log.iter().any(|line| line.contains("warning") || line.contains("fault"));
    assert!(is_quiet && (1..=5).contains(&log.len()), "{what}: {log:#?}");
}

/// Laps at full throttle and full braking, within the limits, and then to the very end.
fn drive(rig: &mut Rig) {
    rig.obey().run_to(5.0);
    while rig.soc_range().0 > 0.03 {
        for (amps, seconds) in [(1000.0, 12.0), (-1000.0, 2.0), (40.0, 4.0)] {
            assert!(rig.load(amps).run_for(seconds).closed() && rig.now() < 3600.0);
        }
    }
    let tail = rig.view().settings().rules.ratings.capacity.0 / 20.0;
    rig.load(1000.0).run_for(5.0).until(3600.0, |rig| rig.current() < tail);
    rig.run_for(30.0).load(0.0).run_for(90.0);
}

fn charge(rig: &mut Rig) {
    rig.charge_fully();
    rig.run_for(90.0).charger(Behaviour::Unplugged).run_for(10.0);
    assert!(rig.soc_range().0 > 0.94);
}

#[test]
fn a_plain_drive_and_a_plain_charge_raise_no_warning() {
    let tight = [("cell_max_v = 3.8", "cell_max_v = 3.6")];
    for edits in [&[][..], &tight, &NICKEL] {
        let what = format!("{edits:?}");
        assert_quiet(&what, || drive(&mut pack(&[edits], "start_soc = 0.25")));
        for charger in [&[][..], &ON_A_PIN] {
            let edits = [&COARSE, edits, charger];
            assert_quiet(&what, || charge(&mut pack(&edits, "start_soc = 0.9")));
        }
    }
}

#[test]
#[ignore = "half an hour of 144 cells"]
fn slow_a_plain_drive_and_a_plain_charge_raise_no_warning_on_a_long_pack() {
    let file = "examples/ltc6811.toml";
    let mut edits = Rig::NICKEL.map(|(_, old, new)| (file, old, new)).to_vec();
    edits.push((file, "", "[charger]\nkind = 'elcon'\ncurrent_a = 30"));
    let rig = |scenario| Rig::start(Rig::files(&edits), file, scenario);
    assert_quiet("drive", || drive(&mut rig("start_soc = 0.15")));
    assert_quiet("charge", || charge(&mut rig("start_soc = 0.95")));
}

fn race_car(soc: f64) -> Rig {
    let start = "[[event]]\nat_s = 1.5\nbutton = 'pressed'";
    Rig::example("race-car", &format!("start_soc = {soc}\n{start}"))
}

#[test]
#[ignore = "minutes of 144 cells"]
fn slow_the_race_car_is_driven_to_empty_with_no_warning() {
    assert_quiet("drive", || drive(&mut race_car(0.1)));
}

#[test]
#[ignore = "minutes of 144 cells"]
fn slow_the_race_car_is_charged_with_no_warning() {
    assert_quiet("charge", || {
        let mut rig = race_car(0.925);
        rig.charge_fully();
        assert!(rig.run_for(10.0).soc_range().0 > 0.928, "{:?}", rig.soc_range());
    });
}

#[test]
fn a_cell_that_goes_on_past_full_or_empty_is_named() {
    // These aim for 4.17 V and 2.9 V, and trip at 4.2 V and 2.8 V.
    for (soc, aimed, past, kind) in
        [(0.98, 4.17, 4.193, "cell_overvoltage"), (0.01, 2.89, 2.83, "cell_undervoltage")]
    {
        let mut rig = pack(&[&NICKEL], &format!("start_soc = {soc}"));
        assert_eq!(rig.set("cell.3.voltage", aimed).run_to(3.0).warnings(), [""; 0]);
        let said = rig.set("cell.3.voltage", past).run_for(1.0).said(kind);
        assert!(
            rig.closed() && said.len() == 1 && said[0].contains("cell.3.voltage at"),
            "{said:?}"
        );
    }
}

#[test]
fn a_wider_margin_and_a_current_beyond_the_offer_still_warn() {
    let wide = [("[limits]", "[limits]\nwarn_margin_v = 0.6")];
    assert_eq!(pack(&[&wide], "").run_to(3.0).said("cell_overvoltage").len(), 7);

    let mut rig = Rig::new("");
    rig.run_to(15.0).load(320.0).run_for(22.0);
    assert!(rig.closed() && rig.said("sustained_discharge_overcurrent").len() == 1);
}

#[test]
fn many_alike_are_one_line_that_names_the_worst() {
    let mut status = Vec::new();
    let log = logged(|| {
        let mut rig = Rig::new("ambient_c = 45");
        for cell in 1..=7 {
            let celsius = if cell == 4 { 53.0 } else { 51.0 };
            rig.run_for(2.0).set(&format!("cell.{cell}.temperature"), celsius);
        }
        assert_eq!(rig.run_to(130.0).said("cell_overtemperature").len(), 7);
        crate::ctl::status::write(&rig.report(), &mut status).unwrap();
        let screen = rig.world().wires.lcd.as_ref().unwrap().rows();
        assert_eq!(screen[3], "Warn cell 4 53.0C +6");
    });
    let log: Vec<_> = log.iter().filter(|line| line.contains("warning")).collect();
    assert!(log.len() == 2 && log[1].contains("(and 5 more)"), "{log:#?}");
    let status = String::from_utf8(status).unwrap();
    let lines: Vec<_> = status.lines().filter(|line| line.starts_with("warning")).collect();
    let expected = "warning  Cell too hot: cell.4.temperature at 53.0 °C, limit 55.0 °C \
        (and 6 more: cells 1 to 3, cells 5 to 7)";
    assert_eq!(lines, [expected]);
}
