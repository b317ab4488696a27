use std::path::Path;

use super::keys::by_bits;
use crate::input::TomlFile;

/// A Curtis controller at 4116 rpm, 75 °C and 36 °C, 170.9 A and 89.5 V.
const CURTIS: [u8; 8] = [0x10, 0x14, 0x4b, 0x24, 0x06, 0xad, 0x03, 0x7f];

fn decode(keys: &str, data: &[u8]) -> Option<f64> {
    let file = TomlFile::parse(Path::new("a.toml"), &keys.replace(", ", "\n")).unwrap();
    file.read(by_bits).unwrap().unwrap().unpack(data)
}

#[test]
fn a_motor_controllers_frame_decodes() {
    let word = |byte| decode(&format!("byte = {byte}, bits = 16, byte_order = 'big'"), &CURTIS);
    assert_eq!([0, 4, 6].map(word), [4116.0, 1709.0, 895.0].map(Some));
    assert_eq!(decode("byte = 2, bits = 8", &CURTIS), Some(75.0));
}

#[test]
fn bits_count_as_in_a_dbc_file() {
    let data = [0xab, 0xcd, 0xef];
    assert_eq!(decode("start_bit = 4, bits = 12, byte_order = 'little'", &data), Some(3290.0));
    assert_eq!(decode("start_bit = 3, bits = 12, byte_order = 'big'", &data), Some(3021.0));
    let signed = "start_bit = 3, bits = 12, byte_order = 'big', signed = true";
    assert_eq!(decode(signed, &data), Some(3021.0 - 4096.0));
    assert_eq!(decode("start_bit = 9, bits = 1", &data), Some(0.0));
}

#[test]
fn a_short_frame_or_another_page_gives_no_value() {
    assert_eq!(decode("byte = 6, bits = 16, byte_order = 'big'", &CURTIS[..7]), None);
    let paged = "byte = 1, bits = 8, page = {byte = 0,value = 3}";
    assert_eq!([2, 3].map(|page| decode(paged, &[page, 9])), [None, Some(9.0)]);
}
