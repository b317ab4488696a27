//! The pack's 20×4 display. The hub decides what it says, and the thread of its I2C bus sends that in
//! the time that each scan leaves over. Two wait-free links join them.

mod hd44780;
mod text;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use crate::acquire::IdleTask;
use crate::api::View;
use crate::chips::wiring::I2cAddress;
use crate::hal::{Hardware, I2cPort};
use crate::time::{Clock, Uptime};
use hd44780::Hd44780;

const COLUMNS: usize = 20;
const ROWS: usize = 4;
type Screen = [[u8; COLUMNS]; ROWS];

/// Liquid crystal is too slow, and so are people, for figures that change faster.
const UPDATE_EVERY: Duration = Duration::from_millis(500);
/// Old figures must not pass for new ones.
const LEASE: Duration = Duration::from_secs(3);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// The bus is free for at least this long before each scan.
const MARGIN: Duration = Duration::from_millis(2);

pub fn pair(at: &I2cAddress) -> (Feed, Lcd) {
    let (screens, from_hub) = RingBuffer::new(2);
    let absent = Arc::new(AtomicBool::new(false));
    let warning = format!(
        "the LCD at {} does not answer; check its cable, or remove [lcd] from the configuration",
        at.claim()
    );
    let feed = Feed { screens, due: Uptime::ZERO, absent: absent.clone(), warning };
    let lcd = Lcd {
        at: at.clone(),
        port: None,
        driver: Hd44780::new(at.address),
        screens: from_hub,
        wanted: None,
        retry_at: Uptime::ZERO,
        absent,
    };
    (feed, lcd)
}

/// The hub's end.
pub struct Feed {
    screens: Producer<Screen>,
    due: Uptime,
    absent: Arc<AtomicBool>,
    warning: String,
}

impl Feed {
    /// Gives a warning while the display is absent.
    pub fn show(&mut self, view: &View) -> Option<&str> {
        if view.snapshot.at >= self.due && !self.screens.is_full() {
            self.due = view.snapshot.at.next_multiple(UPDATE_EVERY);
            let _ = self.screens.push(text::of(view));
        }
        self.absent.load(Ordering::Relaxed).then_some(&self.warning)
    }
}

/// The bus thread's end.
pub struct Lcd {
    pub at: I2cAddress,
    port: Option<I2cPort>,
    driver: Hd44780,
    screens: Consumer<Screen>,
    /// With the time at which it came.
    wanted: Option<(Screen, Uptime)>,
    retry_at: Uptime,
    absent: Arc<AtomicBool>,
}

impl IdleTask for Lcd {
    /// Plans for half of the time until `next_scan`, so that a bus at half the usual speed is still free
    /// by then.
    fn serve(&mut self, hardware: &dyn Hardware, clock: &dyn Clock, next_scan: Uptime) {
        let now = clock.now();
        while let Ok(screen) = self.screens.pop() {
            self.wanted = Some((screen, now));
        }
        let Some((screen, came)) = self.wanted.filter(|_| now >= self.retry_at) else { return };
        let screen = if now - came < LEASE { screen } else { text::notice("NO DATA") };
        self.send(hardware, clock, &screen, (next_scan - now).saturating_sub(MARGIN) / 2);
    }

    /// Replaces the last figures.
    fn stop(&mut self, hardware: &dyn Hardware, clock: &dyn Clock) {
        const TIMEOUT: Duration = Duration::from_millis(500);
        let (screen, began) = (text::notice("STOPPED"), clock.now());
        while clock.now() - began < TIMEOUT
            && self.send(hardware, clock, &screen, TIMEOUT)
            && !self.driver.shows(&screen)
        {
            clock.sleep(Duration::from_millis(1));
        }
    }
}

impl Lcd {
    /// Whether nothing failed.
    fn send(
        &mut self,
        hardware: &dyn Hardware,
        clock: &dyn Clock,
        screen: &Screen,
        time: Duration,
    ) -> bool {
        if self.port.is_none() {
            self.port = hardware.i2c(&self.at.bus).ok();
        }
        match self.port.as_mut().map(|port| self.driver.step(port, clock, screen, time)) {
            Some(Ok(talked)) => {
                if talked {
                    self.absent.store(false, Ordering::Relaxed);
                }
                true
            }
            Some(Err(_)) | None => {
                self.absent.store(true, Ordering::Relaxed);
                self.retry_at = clock.now() + RETRY_AFTER;
                false
            }
        }
    }
}
