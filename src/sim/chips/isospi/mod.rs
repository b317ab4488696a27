//! A daisy chain of cell monitors, each of which sleeps, idles and ignores a bad frame by itself.

mod adbms6830;
mod board;
mod ltc681x;
mod multiplexer;
mod pec;

use std::any::Any;
use std::time::Duration;

use self::board::Board;
use super::Emulator;
use super::analog::stack_scale;
use crate::chips::isospi::ChainWiring;
use crate::config::Settings;
use crate::sim::plant::{ChipFault, Plant};
use crate::time::Uptime;

const WATCHDOG: Duration = Duration::from_secs(2);
const IDLE: Duration = Duration::from_micros(5500);
const WAKING: Duration = Duration::from_micros(300);
const THERMAL_SHUTDOWN_C: f64 = 150.0;

/// One frame, as a chip that follows it sees it.
struct Frame<'a> {
    code: u16,
    /// This chip's eight bytes, if the frame has as many.
    data: Option<&'a [u8; 8]>,
    /// The bytes that are clocked after the command, and how fast. 0 Hz is unknown.
    clocked: usize,
    hz: f64,
    end: Uptime,
    /// The converter keeps its last results.
    frozen: bool,
    /// The stack as sensed, over the sum of its cells.
    stack_scale: f64,
}

/// A chip's registers and converters.
trait Core: Send {
    /// Returns to the state in which it sleeps, and after a loss of power also forgets its results.
    fn reset(&mut self, lost_power: bool, board: &mut Board, pack: &mut Plant);

    fn measures_stack(&self, code: u16) -> bool;

    /// Gives the answer to a read, with its checksum.
    fn obey(&mut self, frame: &Frame<'_>, board: &mut Board, pack: &mut Plant) -> Option<[u8; 8]>;
}

pub fn build(wiring: &dyn Any, settings: &Settings) -> Option<Box<dyn Emulator>> {
    let wiring = wiring.downcast_ref::<ChainWiring>()?;
    let mut random = fastrand::Rng::with_seed(6811);
    let chip = |index| Monitor {
        core: match wiring.family.model().name {
            "ADBMS6830" => Box::new(adbms6830::Adbms6830::default()),
            name => Box::new(ltc681x::Ltc681x::new(name, wiring.family.open_wire_passes())),
        },
        board: Board::new(wiring, index, settings, &mut random),
        idles: wiring.isospi || index > 0,
        awake_from: None,
        last_traffic: Uptime::ZERO,
        last_command: Uptime::ZERO,
    };
    Some(Box::new(Chain {
        path: wiring.link.path.clone(),
        usual_hz: f64::from(wiring.link.hz),
        frame_time: Duration::ZERO,
        chips: (0..wiring.boards.len()).map(chip).collect(),
        frozen: false,
    }))
}

struct Chain {
    path: String,
    usual_hz: f64,
    /// Of the next frame, or zero if it is unknown.
    frame_time: Duration,
    chips: Vec<Monitor>,
    frozen: bool,
}

struct Monitor {
    core: Box<dyn Core>,
    board: Board,
    idles: bool,
    /// `None` in sleep.
    awake_from: Option<Uptime>,
    last_traffic: Uptime,
    last_command: Uptime,
}

impl Monitor {
    fn sleep(&mut self, lost_power: bool, pack: &mut Plant) {
        self.awake_from = None;
        self.core.reset(lost_power, &mut self.board, pack);
    }

    fn watchdog(&mut self, pack: &mut Plant) {
        if let Some(at) = pack.chip_resets.iter().position(|cell| self.board.has_cell(*cell)) {
            pack.chip_resets.swap_remove(at);
            self.sleep(true, pack);
        }
        if self.awake_from.is_some() && pack.now - self.last_command >= WATCHDOG {
            self.sleep(false, pack);
        }
    }

    /// Whether it follows this frame and passes it on. The frame that wakes it is lost.
    fn hears(&mut self, end: Uptime, pack: &mut Plant) -> bool {
        self.watchdog(pack);
        if self.board.has(ChipFault::ChainBreak, pack) {
            return false;
        }
        let idle = self.idles && pack.now - self.last_traffic > IDLE;
        self.last_traffic = end;
        if self.awake_from.is_none() {
            (self.awake_from, self.last_command) = (Some(pack.now + WAKING), pack.now);
        }
        !idle && self.awake_from <= Some(pack.now)
    }
}

impl Emulator for Chain {
    fn reboot(&mut self, pack: &mut Plant) {
        self.chips.iter_mut().for_each(|chip| chip.sleep(true, pack));
    }

    fn tick(&mut self, pack: &mut Plant) -> Duration {
        for chip in &mut self.chips {
            chip.watchdog(pack);
            if chip.board.die_celsius(pack) >= THERMAL_SHUTDOWN_C {
                chip.core.reset(false, &mut chip.board, pack);
            }
        }
        Duration::from_millis(100)
    }

    fn freeze(&mut self, frozen: bool) {
        self.frozen = frozen;
    }

    fn has_chip_select(&self, path: &str) -> bool {
        path == self.path
    }

    fn set_spi_frame_time(&mut self, time: Duration) {
        self.frame_time = time;
    }

    fn spi(&mut self, _: &str, bytes: &mut [u8], pack: &mut Plant) {
        let bits = 8.0 * bytes.len() as f64;
        let (end, hz) = if self.frame_time.is_zero() {
            (pack.now + Duration::from_secs_f64(bits / self.usual_hz), 0.0)
        } else {
            (pack.now + self.frame_time, bits / self.frame_time.as_secs_f64())
        };
        let reached = self.chips.iter_mut().position(|chip| !chip.hears(end, pack));
        let reached = reached.unwrap_or(self.chips.len());
        let Some((command, rest)) = bytes.split_first_chunk_mut::<4>() else {
            return bytes.fill(0xff);
        };
        let (code, is_sound) = (
            u16::from_be_bytes([command[0], command[1]]),
            pec::of_15(&command[..2]) == command[2..],
        );
        command.fill(0xff);
        let chips = &mut self.chips[..if is_sound { reached } else { 0 }];
        let needs_scale = chips.first().is_some_and(|chip| chip.core.measures_stack(code));
        let stack_scale = if needs_scale { stack_scale(pack) } else { 1.0 };

        let mut answered = 0;
        for (index, chip) in chips.iter_mut().enumerate() {
            chip.last_command = pack.now;
            // Written bytes shift through the chain, so the last ones stay in the nearest chip.
            let data = rest.as_rchunks::<8>().1.iter().nth_back(index);
            let (clocked, frozen) = (rest.len(), self.frozen);
            let frame = Frame { code, data, clocked, hz, end, frozen, stack_scale };
            let answer = chip.core.obey(&frame, &mut chip.board, pack);
            if let Some((answer, slot)) = answer.zip(rest.chunks_mut(8).nth(index)) {
                slot.copy_from_slice(&answer[..slot.len()]);
                answered += slot.len();
            }
        }
        rest[answered..].fill(0xff);
    }
}

/// Three results, low byte first.
fn group_of(words: &[u16]) -> [u8; 6] {
    let ([b0, b1], [b2, b3], [b4, b5]) =
        (words[0].to_le_bytes(), words[1].to_le_bytes(), words[2].to_le_bytes());
    [b0, b1, b2, b3, b4, b5]
}

fn sealed([b0, b1, b2, b3, b4, b5]: [u8; 6], [first, second]: [u8; 2]) -> [u8; 8] {
    [b0, b1, b2, b3, b4, b5, first, second]
}

/// Results of one kind, and what they become when the running conversion ends.
struct Results<const WORDS: usize> {
    words: [u16; WORDS],
    coming: Option<([u16; WORDS], Uptime)>,
}

impl<const WORDS: usize> Results<WORDS> {
    fn all(word: u16) -> Self {
        Self { words: [word; WORDS], coming: None }
    }

    fn at(&mut self, now: Uptime) -> &mut [u16; WORDS] {
        if self.coming.as_ref().is_some_and(|(_, done)| now >= *done)
            && let Some((words, _)) = self.coming.take()
        {
            self.words = words;
        }
        &mut self.words
    }

    /// Begins a conversion, which ends the one before unfinished. Gives the results to be.
    fn convert(&mut self, now: Uptime, done: Uptime) -> &mut [u16; WORDS] {
        let words = *self.at(now);
        &mut self.coming.insert((words, done)).0
    }
}
