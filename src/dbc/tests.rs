//! Expected bytes are worked by hand. tests/system/test_dbc.py compares whole files with cantools.

use super::*;

const CAR: &str = include_str!("../../etc/car.dbc");

fn message(text: &str, name: &str) -> Result<Message, Flaw> {
    Database::parse(text)?.message(name).unwrap()
}

fn signal(of: &str, name: &str) -> Signal {
    message(CAR, of).unwrap().signal(name).unwrap().clone()
}

fn packed(signal: &Signal, value: f64) -> [u8; 8] {
    let mut data = [0; 8];
    signal.pack(&mut data, value);
    data
}

#[test]
fn a_current_sensors_offset_zero_packs_and_unpacks() {
    let current = signal("Cab", "Current");
    for (milliamps, bytes) in
        [(123_456.0, [0x80, 0x01, 0xe2, 0x40]), (-12_500.0, [0x7f, 0xff, 0xcf, 0x2c])]
    {
        assert_eq!(packed(&current, milliamps)[..4], bytes);
        assert_eq!(current.unpack(&bytes), Some(milliamps));
    }
    assert_eq!(current.unpack(&[0x80, 0, 0]), None);
}

#[test]
fn a_value_that_does_not_fit_stops_at_the_end_and_spares_its_neighbours() {
    let (amps, max) = (signal("BmsStatus", "Amps"), signal("BmsStatus", "MaxAmps"));
    assert_eq!(packed(&amps, 1e9), [0, 0, 0x7f, 0xff, 0, 0, 0, 0]);
    assert_eq!(packed(&amps, -1e9), [0, 0, 0x80, 0x00, 0, 0, 0, 0]);
    assert_eq!(packed(&max, 5000.0), [0, 0, 0, 0, 0xff, 0xf0, 0, 0]);
    let mut data = [0xff; 8];
    max.pack(&mut data, -1.0);
    assert_eq!(data, [0xff, 0xff, 0xff, 0xff, 0, 0x0f, 0xff, 0xff]);
}

#[test]
fn a_limit_is_rounded_towards_zero_whatever_its_sign_and_factor() {
    for factor in [0.1, -0.1] {
        let amps = Signal { factor, ..signal("BmsStatus", "Amps") };
        for (value, sent) in [(30.09, 30.0), (-30.09, -30.0), (0.3, 0.3), (0.09, 0.0), (-0.7, -0.7)]
        {
            let mut data = [0; 8];
            amps.pack_towards_zero(&mut data, value);
            assert!((amps.unpack(&data).unwrap() - sent).abs() < 1e-9, "{value} by {factor}");
        }
    }
}

#[test]
fn a_signal_is_only_on_its_own_pages() {
    let inlet = signal("Cooling", "InletTemperature");
    assert_eq!([0x50, 0x51].map(|first| inlet.unpack(&[first, 0x8a, 0x02])), [Some(25.0), None]);
    let nested = "BO_ 1 M: 3 A\n SG_ Outer M : 0|8@1+ (1,0) [0|0] \"\" B\n SG_ Inner m1M : 8|8@1+ (1,0) [0|0] \"\" B\n SG_ X m2 : 16|8@1+ (1,0) [0|0] \"\" B\n\nSG_MUL_VAL_ 1 X Inner 2-3, 7-7;\nSG_MUL_VAL_ 1 Inner Outer 1-1;";
    let x = message(nested, "M").unwrap().signal("X").unwrap().clone();
    let read = [[1, 3], [1, 7], [1, 4], [0, 3]].map(|[outer, inner]| x.unpack(&[outer, inner, 9]));
    assert_eq!(read, [Some(9.0), Some(9.0), None, None]);
    let circle = nested.replace("Inner Outer", "Inner Inner");
    assert!(message(&circle, "M").unwrap_err().what.contains("unclear which multiplexer"));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (old, new, line, says) in [
        ("(0.1,0) [0|1000]", "(0,1,0) [0|1000]", 10, "SG_ Volts"),
        ("(0.1,0) [0|1000]", "(0,0) [0|1000]", 9, "factor 0"),
        ("7|16@0+", "-7|16@0+", 10, "SG_ Volts"),
        ("7|16@0+", "63|16@0+", 9, "Volts does not lie inside"),
        ("7|16@0+", "7|99999999999@0+", 9, "Volts does not lie inside"),
        ("BmsStatus: 8", "BmsStatus: 64", 9, "64 bytes"),
        // Cut to 16 bits, this would pass for 0x202.
        ("BO_ 1712 Bms", "BO_ 66050 Bms", 9, "more than 11 bits"),
        ("962 Cab", "962 BmsStatus", 17, "two messages"),
    ] {
        let flaw = message(&CAR.replacen(old, new, 1), "BmsStatus").unwrap_err();
        assert!(flaw.line == Some(line) && flaw.what.contains(says), "{new}: {flaw:?}");
    }
    assert!(message(&CAR.replace("BmsStatus: 8", "BmsStatus: 64"), "Cab").is_ok());
}

#[test]
fn comments_and_labels_may_take_any_form_but_cannot_hide_a_float() {
    let notes = "CM_ SG_ 962 Current\n \"a; \\\"b\nBO_ 5 Cab: 8 X\";\nVAL_ 962 Error 0 \"ok\"\n 1.0 \"bad\" ;\nCM_ \"no end\"\n";
    let text = format!("{CAR}{notes}SIG_VALTYPE_ 962 Current : 1;\nCM_ \"last\";");
    assert_eq!(message(&text, "Cab").unwrap().signals[0].encoding, Encoding::Float);
    let flaw = message(&text.replace("no end\"", "no end"), "Cab").unwrap_err();
    assert_eq!((flaw.line, flaw.what.as_str()), (Some(40), "a quote is left open"));
}

#[test]
fn units_of_one_quantity_convert() {
    let pairs =
        [("mA", "A"), ("V", "mV"), (" C", "°C"), ("MOhm", "kΩ"), ("RPM", "rpm"), ("V", "A")];
    let ratios = [Some(0.001), Some(1000.0), Some(1.0), Some(1000.0), Some(1.0), None];
    assert_eq!(pairs.map(|(from, to)| unit::ratio(from, to)), ratios);
}
