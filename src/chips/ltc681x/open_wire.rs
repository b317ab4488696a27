//! Judges one chip's cells, as converted with the open-wire current pulling up and then down.

use crate::chips::front_end::mask;
use crate::chips::isospi::family::OpenWires;

const MOVED_V: f64 = 0.4;

/// In volts, with NaN for a cell that is unknown. `suspected` is from the judgement before.
pub fn judge(up: &[f64], down: &[f64], suspected: u32) -> OpenWires {
    let moves = || up.iter().zip(down).map(|(up, down)| up - down);
    let shrunk = mask(moves().map(|moved| moved < -MOVED_V));
    let stretched = mask(moves().map(|moved| moved > MOVED_V));
    let (bottom, top) = (1, 1 << up.len());
    let flag = |wire: u32, is_open: bool| if is_open { wire } else { 0 };
    let emptied = flag(bottom, up.first() == Some(&0.0)) | flag(top, down.last() == Some(&0.0));
    // Behind a large capacitor an end wire may not get as far as zero. Its cell then moves alone, and
    // unlike a cell that has truly jumped, does so in two judgements running.
    let is_alone = moves().filter(|moved| moved.abs() > MOVED_V / 2.0).count() == 1;
    let alone =
        flag(bottom, is_alone && shrunk == bottom) | flag(top, is_alone && stretched << 1 == top);
    let ends = emptied | alone & suspected;
    // The pulls are many milliseconds apart, so a cell may truly move between them. Only a floating
    // pin shrinks one cell while it stretches another.
    if ends == 0 && (shrunk == 0 || stretched == 0) {
        return OpenWires { suspected: alone, ..OpenWires::default() };
    }
    let spoilt = shrunk | stretched | ends & bottom | (ends & top) >> 1;
    OpenWires { spoilt, wires: shrunk | ends, suspected: alone }
}

#[cfg(test)]
mod tests {
    use super::judge;

    /// The spoilt cells, and the open wires.
    fn found(up: [f64; 4], down: [f64; 4]) -> (u32, u32) {
        let found = judge(&up, &down, 0);
        (found.spoilt, found.wires)
    }

    #[test]
    fn a_floating_pin_is_told_from_a_cell_that_moves() {
        assert_eq!(found([3.6, 4.3, 2.9, 3.6], [3.6, 2.9, 4.3, 3.6]), (0b0110, 0b00100));
        assert_eq!(found([0.0, 3.3, 3.3, 3.3], [3.3; 4]), (0b0001, 0b00001));
        assert_eq!(found([3.3; 4], [3.3, 3.3, 3.3, 0.0]), (0b1000, 0b10000));
        assert_eq!(found([3.3; 4], [3.3, 4.0, 3.3, 3.3]), (0, 0));
        assert_eq!(found([2.7; 4], [3.3; 4]), (0, 0));
    }

    #[test]
    fn an_end_wire_that_stops_short_of_zero_is_found_the_second_time() {
        let (up, down) = ([3.3; 4], [3.3, 3.3, 3.3, 2.6]);
        let first = judge(&up, &down, 0);
        assert_eq!((first.wires, judge(&up, &down, first.suspected).wires), (0, 0b10000));
        // That cell had truly fallen, and the next pull shows the same.
        assert_eq!(judge(&down, &down, first.suspected).spoilt, 0);
    }
}
