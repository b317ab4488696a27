mod car_frames;
mod isotp;
mod lfev;
mod manual;
mod mock;
mod queries;
mod shipped_dbc;
mod task;
mod uds;

/// From text such as "22 01 00".
fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}
