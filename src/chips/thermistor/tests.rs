use std::path::Path;

use super::*;
use crate::input::TomlFile;

const DIVIDER: &str = "series_ohm = 10e3\nsupply_v = 3";

fn read(keys: &str) -> Result<Thermistor, String> {
    let file = TomlFile::parse(Path::new("a.toml"), keys).unwrap();
    file.read(|top| Thermistor::read(top, None)).map(Option::unwrap).map_err(|it| it.to_string())
}

fn from_file(csv: &str, keys: &str) -> Result<Thermistor, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ntc.csv");
    std::fs::write(&path, csv).unwrap();
    read(&format!("table = {path:?}\n{keys}"))
}

fn divided(ohms: f64) -> f64 {
    3.0 * ohms / (ohms + 10e3)
}

/// Steinhart and Hart's equation for a common 10 kΩ part, which no single beta describes.
fn true_celsius(ohms: f64) -> f64 {
    1.0 / (1.129148e-3 + 2.34125e-4 * ohms.ln() + 8.76741e-8 * ohms.ln().powi(3)) - 273.15
}

/// That part from 122 down to -32 °C, at `count` even steps of ln R.
fn resistances(count: i32) -> impl Iterator<Item = f64> {
    (0..=count).map(move |step| 370.0 * 540_f64.powf(f64::from(step) / f64::from(count)))
}

#[test]
fn a_table_of_either_kind_holds_between_its_rows() {
    let rows = |count, value: fn(f64) -> f64| -> Vec<_> {
        resistances(count).map(|ohms| [true_celsius(ohms), value(ohms)]).collect()
    };
    for (keys, tolerance) in [
        (format!("table_ohm = {:?}\n{DIVIDER}", rows(8, |ohms| ohms)), 0.02),
        (format!("table_v = {:?}", rows(31, divided)), 0.1),
    ] {
        let sensor = read(&keys).unwrap();
        for ohms in resistances(500) {
            let found = sensor.celsius(Volts(divided(ohms))).unwrap();
            assert!((found - true_celsius(ohms)).abs() < tolerance, "{found} at {ohms}: {keys}");
        }
        for open_or_shorted in [0.0, 3.0, 5.0, -0.1, f64::NAN] {
            assert_eq!(sensor.celsius(Volts(open_or_shorted)), None, "{open_or_shorted}");
        }
    }
}

#[test]
fn the_shared_table_gives_every_row_and_the_beta_equation_between_them() {
    let Some(shared) = std::env::var_os("PACKD_SHARED") else { return };
    let path = Path::new(&shared).join("cases/charts/ntc-rt.csv");
    let sensor = read(&format!("table = {path:?}\n{DIVIDER}")).unwrap();
    let text = std::fs::read_to_string(path).unwrap();
    let rows = text.lines().skip(1).map(|line| line.split_once(',').unwrap());
    let rows = rows.map(|(celsius, ohms)| (celsius.parse().unwrap(), ohms.parse().unwrap()));
    let by_beta = |celsius: f64| 1e4 * (3435.0 / (celsius + 273.15) - 3435.0 / 298.15).exp();
    let between = (-40..=120).map(f64::from).map(|celsius| (celsius, by_beta(celsius)));
    for (celsius, ohms) in rows.chain(between) {
        let found = sensor.celsius(Volts(divided(ohms))).unwrap();
        assert!((found - celsius).abs() < 0.1, "{found} for {celsius}");
    }
}

#[test]
fn a_table_of_voltages_is_believed_only_five_kelvin_past_its_ends() {
    let sensor = read("table_v = [[0, 2.0], [100, 1.0]]").unwrap();
    let celsius = |volts| sensor.celsius(Volts(volts)).map(f64::round);
    assert_eq!([2.06, 2.04, 0.96, 0.94].map(celsius), [None, Some(-4.0), Some(104.0), None]);
}

#[test]
fn makers_files_are_read_in_their_own_units_and_order() {
    let inline = |keys: &str| read(keys).unwrap();
    let ohms = inline(&format!("table_ohm = [[0, 27500], [25, 10000], [60, 3000]]\n{DIVIDER}"));
    let volts = inline("table_v = [[0, 2.25], [25, 1.5], [60, 0.75]]");
    let both = "Temp,Resistance,Vout (mV)\n0,27500,2250\n25,10000,1500\n60,3000,750";
    let makers = "NTC 103\nT (°C);R min (kΩ);R nom (kΩ)\n60;2,9;3,0\n25;9,9;10,0\n0;27,1;27,5";
    assert_eq!(from_file(makers, DIVIDER).unwrap(), ohms);
    assert_eq!(from_file(both, DIVIDER).unwrap(), ohms);
    assert_eq!(from_file(both, "").unwrap(), volts);
}

#[test]
fn the_resistor_has_two_names() {
    let beta = "r25_ohm = 10e3\nbeta_k = 3435\nsupply_v = 3\n";
    let named = |key| read(&format!("{beta}{key} = 4700")).unwrap();
    assert_eq!(named("series_ohm"), named("pullup_ohm"));
    let twice = read(&format!("{beta}series_ohm = 4700\npullup_ohm = 4700")).unwrap_err();
    assert_eq!(
        twice,
        "a.toml:5: pullup_ohm: is the same resistor as series_ohm; keep one of the two"
    );
}

#[test]
fn each_mistake_in_a_table_is_named() {
    for (keys, said) in [
        ("table_ohm = [[25, 10e3]]", "has 1 rows"),
        ("table_ohm = [[0, 27.5], [25, 10]]", "kilo-ohms"),
        ("table_ohm = [[27500, 0], [10000, 25]]", "°C first"),
        ("table_ohm = [[0, 27500], [25, 10e3], [25, 9e3]]", "25 °C is given twice"),
        ("table_ohm = [[0, 27500], [25, 1000], [60, 3000]]", "1000 Ω at 25 °C and 3000 Ω"),
        ("table_ohm = [[0, 27500], [25, 10e3]]\nbeta_k = 3435", "comes with beta_k as well"),
        ("table_v = [[0, 2170], [60, 1510]]", "millivolts"),
        ("table_v = [[0, 2.17], [60, 1.51]]", "series_ohm: has no part"),
        ("table = 'absent.csv'", "absent.csv: cannot be read"),
    ] {
        let refusal = read(&format!("{keys}\n{DIVIDER}")).unwrap_err();
        assert!(refusal.contains(said) && !refusal.contains("unknown key"), "{refusal}");
    }
    for (csv, said) in [
        ("T,R\n0,27500\n25,\n60,3000", "ntc.csv:3: a cell is empty"),
        ("T,R\n0,27500\n25,10000\n40,58000\n60,3000", "ntc.csv:4: 10000 Ω at 25 °C and 58000"),
        ("T,Code\n0,1\n25,2", "no column of resistance or voltage"),
    ] {
        let refusal = from_file(csv, DIVIDER).unwrap_err();
        assert!(refusal.contains(said), "{refusal}");
    }
}
