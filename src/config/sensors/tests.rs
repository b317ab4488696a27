use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::config::{self, Settings};
use crate::input::Problems;
use crate::sim::tests::Rig;

const ADC: &str =
    "channel = 'a.b'\n[source]\ntype = 'ads1115'\nbus = '/dev/i2c-2'\naddress = 0x48\ninput = 0\n";
const CAN: &str = "channel = 'c'\nunit = 'A'\n[source]\ntype = 'can'\nid = 0x601\nbyte = 4\nbits = 16\nbyte_order = 'big'\n";
const SOC: &str =
    "channel = 'lv.soc'\n[source]\ntype = 'soc'\nvoltage = 'pack.voltage'\ncurrent = 'pack.current'
    capacity_ah = 7\nrest_voltage = [[12, 0], [13, 1]]\n";

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = Rig::files(&[]);
    for (name, text) in files {
        fs::write(folder.path().join("sensors.d").join(name), text).unwrap();
    }
    folder
}

fn load(files: &[(&str, &str)]) -> Result<Settings, Problems> {
    config::load(&folder(files).path().join("packd.toml"))
}

fn only_problem(files: &[(&str, &str)], expected: &str) {
    let problems = load(files).err().unwrap_or_else(|| panic!("accepted: {files:?}"));
    assert_eq!(problems.0.len(), 1, "{problems}");
    assert!(problems.to_string().contains(expected), "{problems}");
}

#[test]
fn only_the_cars_example_has_sensors() {
    assert!(config::reference().sensors.channels.is_empty());
    let examples =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("etc/examples")).unwrap();
    for path in examples.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()) {
        let sensors = config::load(&path).unwrap().sensors.channels.len();
        assert_eq!(sensors > 0, path.ends_with("lfev-car.toml"), "{path:?}");
    }
}

#[test]
fn a_file_adds_a_channel_for_the_daemon_and_the_tools_and_leftovers_add_none() {
    let others = ["a.toml~", ".#a.toml", "._a.toml", "a.toml.dpkg-old", "a.toml.off"];
    let files = [&[("A.TOML", ADC)], &others.map(|name| (name, "?"))[..]].concat();
    let folder = folder(&files);
    let path = folder.path().join("packd.toml");
    let settings = config::load(&path).unwrap();
    let channel = &settings.channels[settings.sensors.channels[0]];
    assert_eq!((&*channel.unit, channel.range, channel.step), ("V", (0.0, 4.096), 125e-6));
    assert_eq!(config::load_channels(&path).unwrap().0, settings.channels);
    assert!(settings.text.contains("#   channel = 'a.b'"));
}

#[test]
fn a_broken_sensor_file_does_not_keep_the_pack_from_being_made_safe() {
    assert!(config::load_wiring(&folder(&[("a.toml", "?")]).path().join("packd.toml")).is_ok());
}

#[test]
fn each_slip_is_refused_with_its_cause() {
    let with = |more: &str| format!("{ADC}{more}");
    for (text, expected) in [
        ("channel = 'a'".into(), "source: is missing"),
        (ADC.replace("ads1115", "ads115"), "did you mean `ads1115`?"),
        (ADC.replace("a.b", "Dyno Torque"), "is not a channel's name"),
        (ADC.replace("a.b", "cell.9.voltage"), "the pack's own"),
        (ADC.replace("a.b", "pack"), "clashes with the pack's"),
        (ADC.replace("i2c-2", "i2c-1").replace("48", "49"), "share_bus = true"),
        (with("share_bus = true").replace("i2c-2", "i2c-1"), "is in use in packd.toml"),
        (with("range_v = 5"), "no range of 5 V"),
        (format!("unit = 'bar'\n{ADC}"), "gives V, not bar"),
        (format!("unit = 'ft¡¤lb'\n{ADC}[conversion]\nslope = 2"), "save the file as UTF-8"),
        (
            "channel = 'a'\nsource = { type = 'hwmon', name = '', input = 'in0' }".into(),
            "chip's name",
        ),
        (with("[conversion]\nslope = 2"), "unit: is missing"),
        (format!("unit = 'bar'\n{ADC}[conversion]\nslop = 2"), "did you mean `slope`?"),
        (format!("unit = 'bar'\n{ADC}[conversion]\nslope = 0"), "slope other than zero"),
        (with("[conversion]\nvalid = [300, 2700]"), "the input's own unit"),
        (with("[limits]\nmax = 3"), "action: is missing"),
        (with("[limits]\naction = 'trip'"), "has no limit"),
        (with("[limits]\nmin = 3\nmax = 1\naction = 'trip'"), "not above `min`"),
        (with("[limits]\nmax = 12\naction = 'trip'"), "a.toml:7: limits: a.b reads only from"),
        (with("[simulation]\nfollows = 'pack.curent'"), "did you mean `pack.current`?"),
        (CAN.replace("byte = 4", "byte = 7"), "runs past"),
        (CAN.replace("byte_order = 'big'", ""), "byte_order: is missing"),
        (SOC.replace("pack.current", "pack.voltage"), "no channel \"pack.voltage\" in A"),
        (SOC.replace("1]]", "100]]"), "from empty (0) to full (1)"),
        (
            "channel = 'a'\nsource = { type = 'pulses', line = 17 }".into(),
            "line 17 of /dev/gpiochip0",
        ),
        (
            "channel = 'a'\nsource = { type = 'iio', name = 'x', input = 'voltage0' }".into(),
            "clipping",
        ),
        (
            "channel = 'a'\nsource = { type = 'hwmon', name = 'x', input = 'in0/../x' }".into(),
            "temp1",
        ),
    ] {
        only_problem(&[("a.toml", &text)], expected);
    }
    only_problem(&[("a.toml.txt", ADC)], "rename it");
}

#[test]
fn files_share_a_chip_but_not_an_input_or_a_name() {
    let second = ADC.replace("a.b", "a.c").replace("input = 0", "input = 1");
    let settings = load(&[("1.toml", ADC), ("2.toml", &second)]).unwrap();
    assert_eq!(settings.sources.last().unwrap().channels, settings.sensors.channels);
    let lm75 = "channel = 't'\nsource = { type = 'lm75', bus = '/dev/i2c-2', address = 0x48 }";
    for (other, expected) in [
        (&*ADC.replace("a.b", "a.c"), "already reads this input"),
        (&second.replace("a.c", "a.b"), "a.b clashes with a.b in"),
        (&second.replace("a.c", "a_b"), "clashes"),
        (&second.replace("a.c", "a.b.slope"), "clashes"),
        (lm75, "another kind of chip"),
    ] {
        only_problem(&[("1.toml", ADC), ("2.toml", other)], expected);
    }
}

#[test]
fn all_mistakes_of_all_files_come_in_one_run() {
    let first = format!("target = 0,5\n{}gain = 2", ADC.replace("0x48", "0x90"));
    let problems = load(&[("1.toml", &first), ("2.toml", &CAN.replace("16", "99"))]).unwrap_err();
    let place = |it: &crate::input::Problem| (it.file.ends_with("2.toml"), it.line.unwrap());
    let places: Vec<_> = problems.0.iter().map(place).collect();
    assert_eq!(places, [(false, 1), (false, 6), (false, 8), (true, 7)], "{problems}");
}

#[test]
fn a_folder_that_is_named_must_exist() {
    let folder = Rig::files(&[("packd.toml", "[pack]", "[pack]\nsensors = 'sensor.d'")]);
    let problems = config::load(&folder.path().join("packd.toml")).unwrap_err();
    assert!(problems.to_string().contains("sensor.d: cannot be read"), "{problems}");
}
