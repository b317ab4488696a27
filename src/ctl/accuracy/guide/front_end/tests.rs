//! Both runs against the simulator, whose scenario plays the bench supply.

use std::collections::VecDeque;
use std::fs;

use super::{self_heating, x3100};
use crate::ctl::accuracy::guide::operator::{Operator, Typed};
use crate::sim::tests::Rig;

const X3100: &str = "examples/x3100.toml";
const DS2762: &str = "examples/ds2762.toml";

/// Types each line after so many ticks of an eighth of a second.
struct Typist(VecDeque<(u32, &'static str)>);

impl Operator for Typist {
    fn say(&mut self, _: &str) {}
    fn prompt(&mut self, _: &str) {}
    fn show(&mut self, _: &str) {}
    fn result(&mut self, _: &str) {}

    fn typed(&mut self) -> Typed {
        match self.0.pop_front() {
            Some((0, line)) => Typed::Line(line.into()),
            Some((ticks, line)) => {
                self.0.push_front((ticks - 1, line));
                Typed::NothingYet
            }
            None => Typed::Closed,
        }
    }
}

fn bench(config: &str, edits: &[(&str, &str, &str)], supply_at_s: u32, amps: f64) -> Rig {
    let supply = format!("[[event]]\nat_s = {supply_at_s}\nset = 'pack.current'\nvalue = {amps:?}");
    let mut rig = Rig::start(Rig::files(edits), config, &supply);
    rig.run_to(1.0);
    rig
}

fn text(rig: &Rig, config: &str) -> String {
    fs::read_to_string(rig.folder.path().join(config)).unwrap()
}

/// The largest relative error over one current in each range, after a restart.
fn worst_current_error(files: tempfile::TempDir) -> f64 {
    let mut rig = Rig::start(files, X3100, "");
    let errors = [0.05, -0.5, 1.5, 3.0].map(|amps| {
        let status = rig.run_for(0.5).load(amps).run_for(0.3).report();
        (status.channels["pack.current"].value.unwrap() / amps - 1.0).abs()
    });
    errors.into_iter().fold(0.0, f64::max)
}

#[test]
fn the_x3100s_own_offsets_and_gains_beat_the_typical_ones() {
    assert!(worst_current_error(Rig::files(&[])) > 0.008);

    let mut rig = bench(X3100, &[], 6, -0.4);
    let before = text(&rig, X3100);
    let typed = [(0, ""), (48, "0.01"), (0, "400 mA"), (0, "")];
    x3100::guide(&mut rig, &mut Typist(typed.into())).unwrap();
    let after = text(&rig, X3100);
    assert!(before.lines().all(|line| after.contains(line)), "{after}");
    assert_eq!(text(&rig, "examples/x3100.toml.1.bak"), before);

    let error = worst_current_error(Rig::files(&[(X3100, &before, &after)]));
    assert!(error < 0.002, "{error}");
}

#[test]
fn a_mistyped_current_or_an_early_end_writes_nothing() {
    for (typed, complaint) in
        [(vec![(0, ""), (48, "4")], "comes out as"), (vec![(0, "")], "stopped")]
    {
        let mut rig = bench(X3100, &[], 6, 0.4);
        let before = text(&rig, X3100);
        let failure = x3100::guide(&mut rig, &mut Typist(typed.into())).unwrap_err();
        assert!(failure.to_string().contains(complaint), "{failure}");
        assert_eq!(text(&rig, X3100), before);
        assert!(!rig.closed());
    }
}

/// The emulator has 60 K/W. Two readings in steps of 0.125 K, 3.375 K apart, can be 4 % out.
#[test]
fn the_ds2762s_factor_is_found_whatever_was_there_before() {
    let mut rig = bench(DS2762, &[(DS2762, "per_w = 60.0", "per_w = 15.0")], 50, 1.5);
    let arguments = self_heating::Arguments { average_with: Vec::new() };
    arguments.guide(&mut rig, &mut Typist([(0, ""), (80, ""), (400, "")].into())).unwrap();
    let written: toml_edit::DocumentMut = text(&rig, DS2762).parse().unwrap();
    let factor = written["device"][0]["self_heating_k_per_w"].as_float().unwrap();
    assert!((factor - 60.0).abs() < 2.4, "{factor}");
}

#[test]
fn a_pack_without_the_chip_is_left_closed() {
    let mut rig = bench("packd.toml", &[], 100, 0.0);
    assert!(x3100::guide(&mut rig, &mut Typist([].into())).is_err());
    assert!(rig.run_for(0.5).closed());
}
