//! Reads the chain, one slice of the plan at a time.

use std::ops::Range;
use std::sync::Arc;

use super::chain::{Chain, Group};
use super::{Ltc6811Wiring, MAX_CELL, STEP, SUM_STEP, Slice, open_wire, unconfirmed};
use crate::chips::front_end::{fill, mask, sleep_until};
use crate::chips::{Chip, ChipError, Sample};
use crate::hal::{Hardware, OpenError};
use crate::time::{Clock, Uptime};

const WRCFGA: u16 = 0x001;
const RDCFGA: u16 = 0x002;
const RDCV: [u16; 4] = [0x004, 0x006, 0x008, 0x00a];
const RDAUX: [u16; 2] = [0x00c, 0x00e];
const RDSTATA: u16 = 0x010;
/// The cells are converted with discharge not permitted, so the chip pauses balancing by itself.
const ADCV: u16 = 0x260;
const ADOW_DOWN: u16 = 0x228;
const ADOW_UP: u16 = 0x268;
const ADAX: u16 = 0x460;
const ADSTAT: u16 = 0x468;
const CVST: u16 = 0x227;

/// The command that clears a kind of result, and the one that reads the group which is converted last.
#[derive(Clone, Copy)]
struct Results {
    clear: u16,
    read_last: u16,
}

const CELLS: Results = Results { clear: 0x711, read_last: RDCV[1] };
const AUXILIARY: Results = Results { clear: 0x712, read_last: RDAUX[1] };
const STATUS: Results = Results { clear: 0x713, read_last: RDSTATA };

const PULL_DOWNS_OFF: u16 = 0xf8;
const REFON: u16 = 0x04;
const CLEARED: u16 = 0xffff;
/// 2.9 to 3.1 V.
const SECOND_REFERENCE: Range<u16> = 29_000..31_000;

/// What is known of one chip, in codes.
#[derive(Clone, Default)]
struct Module {
    cells: [u16; 12],
    pulled_up: [u16; 12],
    pulled_down: [u16; 12],
    spoilt: u32,
    /// Five GPIOs and the second reference.
    auxiliary: [u16; 6],
    sum: u16,
    balancing: u16,
}

pub struct Ltc6811 {
    chain: Chain,
    clock: Arc<dyn Clock>,
    wiring: Ltc6811Wiring,
    modules: Vec<Module>,
    /// False while the chips may have slept, and forgotten their configuration.
    configured: bool,
    slice: usize,
    /// When that slice's conversion ends, if it has been started.
    slice_done: Option<Uptime>,
    rotations: usize,
}

impl Ltc6811 {
    pub fn open(wiring: &Ltc6811Wiring, hardware: &dyn Hardware) -> Result<Self, OpenError> {
        Ok(Self {
            chain: Chain::open(wiring, hardware)?,
            clock: hardware.clock(&wiring.link.path),
            wiring: wiring.clone(),
            modules: vec![Module::default(); wiring.chips],
            configured: false,
            slice: 0,
            slice_done: None,
            rotations: 0,
        })
    }

    /// A bad write is ignored without a word, so it is read back.
    fn configure(&mut self) -> Result<(), ChipError> {
        let was_configured = std::mem::take(&mut self.configured);
        if !was_configured {
            self.chain.wake_from_sleep()?;
        }
        let options = REFON | u16::from(self.wiring.mode.adcopt);
        let group = |module: &Module| [PULL_DOWNS_OFF | options, 0, module.balancing];
        self.chain.write(WRCFGA, self.modules.iter().map(group))?;
        // The GPIO and timer bits read back as pin levels and the time left.
        let taken = |(read, module): (&Group, &Module)| {
            read[0] & (REFON | 1) == options && read[2] & 0x0fff == module.balancing
        };
        if !self.chain.read(RDCFGA)?.iter().zip(&self.modules).all(taken) {
            return Err(ChipError::Garbled("a configuration that was not taken"));
        }
        if !was_configured {
            self.clock.sleep(unconfirmed::REFERENCE_START);
        }
        self.configured = true;
        Ok(())
    }

    /// Every chip must be seen with its results cleared, or lost frames could leave old ones: after a
    /// self-test, a believable 3.8229 V. Gives the time of the conversion's end.
    fn convert(&mut self, results: Results, command: u16) -> Result<Uptime, ChipError> {
        self.chain.command(results.clear)?;
        let done = self.start(command)?;
        // Looking while the converter works costs no time.
        if self.is_cleared(results)? {
            return Ok(done);
        }
        // The clear was lost, or this thread looked too late.
        sleep_until(self.clock.as_ref(), done);
        self.chain.command(results.clear)?;
        if !self.is_cleared(results)? {
            return Err(ChipError::Garbled("results that cannot be cleared"));
        }
        self.start(command)
    }

    fn start(&mut self, command: u16) -> Result<Uptime, ChipError> {
        self.chain.command(command | self.wiring.mode.md << 7)?;
        Ok(self.clock.now() + self.wiring.mode.time())
    }

    fn is_cleared(&mut self, results: Results) -> Result<bool, ChipError> {
        Ok(self.chain.read(results.read_last)?.iter().all(|codes| codes.contains(&CLEARED)))
    }

    fn fetch(
        &mut self,
        commands: &[u16],
        groups: Range<usize>,
        place: fn(&mut Module) -> &mut [u16],
    ) -> Result<(), ChipError> {
        for group in groups {
            for (codes, module) in self.chain.read(commands[group])?.iter().zip(&mut self.modules) {
                if codes.contains(&CLEARED) {
                    return Err(ChipError::Garbled("a conversion that did not happen"));
                }
                place(module)
                    .iter_mut()
                    .skip(3 * group)
                    .zip(codes)
                    .for_each(|(to, code)| *to = *code);
            }
        }
        Ok(())
    }

    fn start_slice(&mut self) -> Result<Uptime, ChipError> {
        match self.wiring.slices[self.slice] {
            Slice::Pull { up, .. } => self.convert(CELLS, if up { ADOW_UP } else { ADOW_DOWN }),
            Slice::Thermistors => self.convert(AUXILIARY, ADAX),
            Slice::Sum => self.convert(STATUS, ADSTAT),
            Slice::SelfTest => self.convert(CELLS, CVST),
        }
    }

    /// A slice that fails is repeated by the next read, so no read succeeds with its values overdue.
    fn finish_slice(&mut self) -> Result<(), ChipError> {
        let done = self.slice_done.take().map_or_else(|| self.start_slice(), Ok)?;
        sleep_until(self.clock.as_ref(), done);
        match self.wiring.slices[self.slice].clone() {
            Slice::Pull { up, groups } => self.finish_pull(up, groups)?,
            Slice::Thermistors => {
                self.fetch(&RDAUX, 0..2, |module| &mut module.auxiliary)?;
                if !self
                    .modules
                    .iter()
                    .all(|module| SECOND_REFERENCE.contains(&module.auxiliary[5]))
                {
                    return Err(ChipError::Garbled("a second reference that is not 3 V"));
                }
            }
            Slice::Sum => {
                self.fetch(&[RDSTATA], 0..1, |module| std::slice::from_mut(&mut module.sum))?
            }
            Slice::SelfTest => {
                let groups = self.chain.read(RDCV[self.rotations % self.wiring.groups()])?;
                if groups.iter().any(|codes| *codes != [self.wiring.mode.test_pattern(); 3]) {
                    return Err(ChipError::Garbled("a failed self-test"));
                }
                self.rotations = self.rotations.saturating_add(1);
            }
        }
        self.slice = (self.slice + 1) % self.wiring.slices.len();
        Ok(())
    }

    fn finish_pull(&mut self, up: bool, groups: Range<usize>) -> Result<(), ChipError> {
        let complete = groups.end == self.wiring.groups();
        if up {
            self.fetch(&RDCV, groups, |module| &mut module.pulled_up)?;
        } else {
            self.fetch(&RDCV, groups, |module| &mut module.pulled_down)?;
        }
        if complete {
            let used = ..self.wiring.per_chip();
            for module in &mut self.modules {
                module.spoilt =
                    open_wire::spoilt(&module.pulled_up[used], &module.pulled_down[used]);
            }
        }
        Ok(())
    }

    fn scan(&mut self) -> Result<(), ChipError> {
        if !self.configured {
            self.configure()?;
        }
        self.finish_slice()?;
        let done = self.convert(CELLS, ADCV)?;
        sleep_until(self.clock.as_ref(), done);
        self.fetch(&RDCV, 0..self.wiring.groups(), |module| &mut module.cells)?;
        self.slice_done = Some(self.start_slice()?);
        Ok(())
    }

    fn values(&self) -> impl Iterator<Item = Sample> {
        let (per_chip, thermistors) = (self.wiring.per_chip(), &self.wiring.thermistors);
        let cells = self.modules.iter().flat_map(move |module| {
            (0..per_chip).map(|cell| match STEP * f64::from(module.cells[cell]) {
                _ if module.spoilt >> cell & 1 == 1 => Sample::Implausible,
                volts => Sample::new(volts.0, volts >= MAX_CELL),
            })
        });
        let temperatures = self.modules.iter().flat_map(move |module| {
            let ratio = |code: &u16| f64::from(*code) / f64::from(module.auxiliary[5]);
            let codes = module.auxiliary.iter().take(thermistors.cells.len());
            codes.map(move |code| thermistors.sample(ratio(code)))
        });
        let sum = self.modules.iter().map(|module| SUM_STEP.0 * f64::from(module.sum)).sum();
        cells.chain(temperatures).chain([Sample::Value(sum)])
    }
}

impl Chip for Ltc6811 {
    fn read(&mut self, samples: &mut [Sample]) -> Result<(), ChipError> {
        if let Err(error) = self.scan() {
            // A chip that reset itself, perhaps from heat, does not go back to balancing unasked.
            self.modules.iter_mut().for_each(|module| module.balancing = 0);
            self.configured = false;
            return Err(error);
        }
        // Nothing is vouched for before the wires and the converters have been tested once.
        if self.rotations == 0 {
            samples.fill(Sample::Pending);
        } else {
            fill(samples, self.values());
        }
        Ok(())
    }

    fn set_balancing(&mut self, cells: &[bool]) -> Result<(), ChipError> {
        for (module, cells) in self.modules.iter_mut().zip(cells.chunks(self.wiring.per_chip())) {
            module.balancing = mask(cells.iter().copied()) as u16;
        }
        self.configure()
    }
}
