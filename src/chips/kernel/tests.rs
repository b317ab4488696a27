use std::path::Path;

use super::Sample::{Saturated, Value};
use super::*;
use crate::chips::script;
use crate::hal::Sysfs;
use crate::input::TomlFile;

type Tree = &'static [(&'static str, &'static str)];

impl Sysfs for Tree {
    fn read_at(&mut self, path: &str, _: u64, buffer: &mut [u8]) -> Result<usize, BusError> {
        let (_, text) = self.iter().find(|(name, _)| *name == path).ok_or(BusError::ABSENT)?;
        buffer[..text.len()].copy_from_slice(text.as_bytes());
        Ok(text.len())
    }

    fn list(&mut self, _: &str) -> Result<Vec<String>, BusError> {
        Ok(vec!["0".into(), "1".into()])
    }
}

fn chip(class: Class, keys: &str, tree: Tree) -> Files {
    let file = TomlFile::parse(Path::new("a.toml"), &format!("name = 'x'\nfolder = 's'\n{keys}"));
    let read = |top: &Section<'_>| KernelWiring {
        chip: KernelChip::read(top, class).unwrap(),
        inputs: vec![KernelInput::read(top, class, "a").unwrap()],
    };
    Files { port: Box::new(tree), wiring: file.unwrap().read(read).unwrap(), home: None }
}

fn read(class: Class, keys: &str, tree: Tree) -> Result<Sample, ChipError> {
    script::read(&mut chip(class, keys, tree)).map(|[sample]| sample)
}

const NAME: (&str, &str) = ("s/1/name", "x\n");
const SHARED_SCALE: (&str, &str) = ("s/1/in_voltage_scale", "0.805664062\n");
const VOLTS: &str = "input = 'voltage2'\nrange = [0, 3.3]";

#[test]
fn iio_applies_the_offset_and_then_the_scale() {
    let iio = |keys, tree| read(Class::Iio, keys, tree).unwrap();
    const RAW: (&str, &str) = ("s/1/in_voltage2_raw", "2560\n");
    assert_eq!(iio(VOLTS, &[NAME, RAW, SHARED_SCALE]), Value(2.0625));
    assert_eq!(
        iio(VOLTS, &[NAME, RAW, SHARED_SCALE, ("s/1/in_voltage2_scale", "0.5")]),
        Value(1.28)
    );
    assert_eq!(iio(VOLTS, &[NAME, RAW]), Value(2.56));
    let top = &[NAME, ("s/1/in_voltage2_raw", "4095\n"), SHARED_SCALE];
    assert_eq!(iio(VOLTS, top), Saturated(3.299194));
    let warm = &[
        NAME,
        ("s/1/in_temp_raw", "500\n"),
        ("s/1/in_temp_offset", "-100\n"),
        ("s/1/in_temp_scale", "62.5\n"),
    ];
    assert_eq!(iio("input = 'in_temp_raw'", warm), Value(25.0));
    assert_eq!(iio("input = 'temp'", &[NAME, ("s/1/in_temp_input", "-5500\n")]), Value(-5.5));
}

#[test]
fn hwmon_has_a_fixed_unit_for_each_kind() {
    let tree = &[NAME, ("s/1/in0_input", "12600\n"), ("s/1/power1_input", "2500000\n")];
    assert_eq!(read(Class::Hwmon, "input = 'in0'", tree), Ok(Value(12.6)));
    assert_eq!(read(Class::Hwmon, "input = 'power1_input'", tree), Ok(Value(2.5)));
}

#[test]
fn a_renumbered_chip_is_followed_and_its_successor_is_not_read() {
    let mut chip = chip(Class::Hwmon, "input = 'temp1'", &[NAME, ("s/1/temp1_input", "30000")]);
    assert_eq!(script::read(&mut chip), Ok([Value(30.0)]));
    let swapped: Tree = &[
        ("s/0/name", "x\n"),
        ("s/0/temp1_input", "31000"),
        ("s/1/name", "cpu\n"),
        ("s/1/temp1_input", "70000"),
    ];
    chip.port = Box::new(swapped);
    assert_eq!(script::read(&mut chip), Ok([Value(31.0)]));
}

#[test]
fn what_cannot_be_read_says_why() {
    let why = |tree| read(Class::Hwmon, "input = 'temp1'", tree).unwrap_err().to_string();
    assert_eq!(why(&[]), "no chip has that name");
    assert_eq!(why(&[NAME]), "it has no such input");
    assert_eq!(why(&[NAME, ("s/0/name", "x\n")]), "two chips have that name");
    assert!(why(&[NAME, ("s/1/temp1_input", "\n")]).contains("not a number"));
    assert!(why(&[NAME, ("s/1/temp1_input", "nan\n")]).contains("not a number"));
}
