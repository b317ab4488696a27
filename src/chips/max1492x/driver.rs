//! Sample, hold and convert, with the calibrations and the open-wire test of Maxim's documents.

use std::sync::Arc;
use std::time::Duration;

use super::{LEVEL_SHIFT, Max1492xWiring, unconfirmed};
use crate::chips::front_end::{COLLAPSED, fill, mark_open_wires, mask};
use crate::chips::max1116x::Adc;
use crate::chips::{Chip, ChipError, Sample};
use crate::hal::{Hardware, OpenError, SpiPort};
use crate::time::{Clock, Uptime};
use crate::units::Volts;

/// ECS. It is also set while sampling, because a word of zeros shorts the capacitors.
const CELL: u32 = 1 << 16;
const HOLD: u32 = 1 << 21;
const CALIBRATE_PARASITICS: u32 = select(0);
const CALIBRATE_OFFSET: u32 = select(1);
const STACK: u32 = select(12);
const BUFFERED_T1: usize = 13;

const LOW_SUPPLY: u32 = 0b11 << 20;
const BUSY: u32 = 1 << 22;
const TOO_HOT: u32 = 1 << 23;

const PARASITIC_SAMPLING: Duration = Duration::from_millis(40);
const PARASITIC_GAIN: f64 = 128.0;
/// The largest credible charge-injection error: far above any real one, and far below a cell's voltage.
const MAX_PARASITIC: Volts = Volts(0.01);
const OFFSET_EVERY: Duration = Duration::from_secs(60);
const ODD_CELLS: u32 = 0x5555;

const fn select(signal: usize) -> u32 {
    (signal as u32) << 17
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Uncalibrated,
    ShortedUntil(Uptime),
    Running,
}

pub struct Max1492x {
    spi: SpiPort,
    adc: Adc,
    clock: Arc<dyn Clock>,
    wiring: Max1492xWiring,
    stage: Stage,
    pub(super) parasitics: [Volts; 16],
    pub(super) offset_due: Uptime,
    /// How long the last scan held the cells, which is what this host needs.
    usual_hold: Duration,
    balancing: u32,
    /// The cells that the next open-wire test takes.
    tested: u32,
    collapsed: u32,
}

impl Max1492x {
    pub fn open(wiring: &Max1492xWiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        let bus = &wiring.link.path;
        Ok(Self {
            spi: hardware.spi(bus, &wiring.link)?,
            adc: wiring.adc.open(hardware, bus)?,
            clock: hardware.clock(bus),
            wiring: wiring.clone(),
            stage: Stage::Uncalibrated,
            parasitics: [Volts(0.0); 16],
            offset_due: Uptime::ZERO,
            usual_hold: wiring.slowest_hold,
            balancing: 0,
            tested: ODD_CELLS,
            collapsed: 0,
        })
    }

    fn exchange(&mut self, word: u32) -> Result<u32, ChipError> {
        let mut bytes = to_wire(word);
        self.spi.transfer_in_place(&mut bytes)?;
        let status = u32::from_be_bytes([bytes[0], bytes[1], bytes[2], 0]).reverse_bits();
        let complaint = match status >> 16 & 0b11 {
            0b10 | 0b11 => "no such chip",
            identity if identity != u32::from(self.wiring.inputs == 12) => "the other MAX1492x",
            _ if status & TOO_HOT != 0 => "it reports thermal shutdown",
            _ if status & LOW_SUPPLY != 0 => "it reports a low supply",
            _ if status & BUSY != 0 => "it is still calibrating",
            _ => return Ok(status),
        };
        Err(ChipError::Garbled(complaint))
    }

    /// Gives the status from before this word. A word can safely be sent again.
    fn send(&mut self, word: u32) -> Result<u32, ChipError> {
        self.exchange(word).or_else(|_| self.exchange(word))
    }

    /// Balancing current would drop voltage in the sense wires, so this turns it off.
    pub(super) fn sample(&mut self) -> Result<(), ChipError> {
        self.send(CELL)?;
        self.clock.sleep(self.wiring.sampling);
        Ok(())
    }

    fn hold(&mut self) -> Result<(), ChipError> {
        self.send(HOLD | CELL)?;
        self.clock.sleep(LEVEL_SHIFT);
        Ok(())
    }

    fn convert(&mut self, signal: u32, settling: Duration) -> Result<Volts, ChipError> {
        self.send(HOLD | signal)?;
        self.clock.sleep(settling);
        self.adc.measure()
    }

    pub(super) fn hold_and_convert(
        &mut self,
        order: impl Iterator<Item = usize>,
    ) -> Result<[Volts; 16], ChipError> {
        let (held, mut cells) = (self.clock.now(), [Volts(0.0); 16]);
        self.hold()?;
        for cell in order {
            cells[cell] = self.convert(CELL | select(cell), self.wiring.settling)?;
        }
        let hold = self.clock.now() - held;
        let usual = std::mem::replace(&mut self.usual_hold, hold.min(self.wiring.slowest_hold));
        if self.stage == Stage::Running && hold > usual + self.wiring.stall {
            return Err(ChipError::Garbled("the scan was held up, and the samples drooped"));
        }
        Ok(cells)
    }

    /// The top cell droops fastest, so it goes first.
    fn convert_cells(&mut self) -> Result<[Volts; 16], ChipError> {
        self.hold_and_convert((0..self.wiring.cells.len()).rev())
    }

    /// Runs once, before the relay may close.
    fn calibrate_parasitics(&mut self) -> Result<(), ChipError> {
        match self.stage {
            Stage::Uncalibrated => {
                self.send(CALIBRATE_PARASITICS)?;
                self.stage = Stage::ShortedUntil(self.clock.now() + PARASITIC_SAMPLING);
            }
            Stage::ShortedUntil(time) if self.clock.now() >= time => {
                self.stage = Stage::Uncalibrated;
                self.parasitics = self.convert_cells()?.map(|shown| shown / PARASITIC_GAIN);
                if self.parasitics.iter().any(|error| *error > MAX_PARASITIC) {
                    return Err(ChipError::Garbled("an impossible parasitic calibration"));
                }
                // A converter that gives only zeros would pass for a perfect board.
                self.convert(STACK, unconfirmed::STACK_SETTLING)?;
                self.adc.check_alive(self.wiring.cells.len() + 1)?;
                self.sample()?;
                self.test_wires()?;
                self.send(CELL)?;
                self.stage = Stage::Running;
            }
            Stage::ShortedUntil(_) | Stage::Running => {}
        }
        Ok(())
    }

    fn calibrate_offset(&mut self) -> Result<(), ChipError> {
        self.exchange(CALIBRATE_OFFSET)?;
        self.clock.sleep(unconfirmed::OFFSET_CALIBRATION);
        self.offset_due = self.clock.now() + OFFSET_EVERY;
        Ok(())
    }

    /// Balances every other cell for a moment, which empties a capacitor that has lost a wire. The
    /// chip's other method, a 10 µA sink, needs half a second without readings.
    fn test_wires(&mut self) -> Result<(), ChipError> {
        let tested = self.tested & ((1 << self.wiring.cells.len()) - 1);
        self.balance(tested)?;
        self.clock.sleep(self.wiring.open_wire);
        self.hold()?;
        let suspects = self.send(HOLD | CELL)? & tested;
        self.collapsed &= !tested;
        for cell in (0..16).filter(|cell| suspects >> cell & 1 == 1) {
            let empty = self.convert(CELL | select(cell), self.wiring.settling)? < COLLAPSED;
            self.collapsed |= u32::from(empty) << cell;
        }
        self.tested = !self.tested;
        Ok(())
    }

    /// Early chips miss cell 1's bit unless the word comes twice.
    fn balance(&mut self, cells: u32) -> Result<(), ChipError> {
        self.send(CELL | cells)?;
        self.send(CELL | cells).map(drop)
    }

    fn scan(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        if self.clock.now() >= self.offset_due {
            self.calibrate_offset()?;
        }
        self.sample()?;
        let held = self.convert_cells()?;
        let (count, top) = (self.wiring.cells.len(), self.wiring.adc.top());
        let (cells, others) = samples.split_at_mut(count.min(samples.len()));
        let corrected = held.iter().zip(self.parasitics);
        fill(cells, corrected.map(|(held, error)| Sample::new((*held - error).0, *held >= top)));

        // T1 is converted even when unused, as the one signal that differs from every cell.
        let thermistors = self.wiring.thermistors.cells.len();
        for input in 0..thermistors.max(1) {
            let volts = self.convert(select(BUFFERED_T1 + input), self.wiring.settling)?;
            if let Some(sample) = others.get_mut(input) {
                *sample = self.wiring.thermistors.sample(volts / self.wiring.adc.reference);
            }
        }
        self.adc.check_alive(count + thermistors.max(1))?;
        if let (true, Some(sample)) = (self.wiring.pack_voltage, others.last_mut()) {
            let divided = self.convert(STACK, unconfirmed::STACK_SETTLING)?;
            *sample = Sample::new(divided.0 * self.wiring.inputs as f64, divided >= top);
        }
        self.test_wires()?;
        mark_open_wires(cells, self.collapsed);
        self.balance(self.balancing)
    }
}

impl Chip for Max1492x {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        let result = if self.stage == Stage::Running {
            self.scan(samples)
        } else {
            samples.fill(Sample::Pending);
            self.calibrate_parasitics()
        };
        if result.is_err() {
            // The chip has no watchdog, and the failure may have come in the middle of the wire test.
            let _ = self.send(CELL);
        }
        result
    }

    fn set_balancing(&mut self, cells: &[bool]) -> Result<(), ChipError> {
        self.balancing = mask(cells.iter().copied());
        match self.stage {
            // The calibration word has every switch off, and must stand.
            Stage::ShortedUntil(_) => Ok(()),
            Stage::Uncalibrated | Stage::Running => self.balance(self.balancing),
        }
    }
}

/// The chip wants bit 0 first, which many SPI controllers cannot do.
pub(super) fn to_wire(word: u32) -> [u8; 3] {
    let [first, second, third, _] = word.reverse_bits().to_be_bytes();
    [first, second, third]
}
