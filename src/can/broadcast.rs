//! Which frames go out when. They are spread over the periods, because a CAN queue holds only ten.

use std::time::Duration;

use super::lfev::Lfev;
use super::native;
use super::signal::{Message, Rate};
use crate::api::View;
use crate::config::{CanFormat, Settings};
use crate::hal::{Frame, Id};
use crate::protection::State;
use crate::time::Uptime;

const MAX_PAGES_PER_PERIOD: usize = 4;

pub enum Broadcaster {
    Native(Schedule),
    Lfev(Lfev),
}

impl Broadcaster {
    pub fn new(settings: &Settings) -> Self {
        match settings.can.format {
            CanFormat::Native => Self::Native(Schedule::new(settings)),
            CanFormat::Lfev2016 | CanFormat::Lfev2017 => Self::Lfev(Lfev::new(settings)),
        }
    }

    /// Every id that it sends.
    pub fn ids(&self) -> Vec<Id> {
        match self {
            Self::Native(Schedule { base_id, messages, .. }) => {
                messages.iter().map(|message| Id::Standard(base_id + message.offset)).collect()
            }
            Self::Lfev(lfev) => lfev.ids(),
        }
    }

    /// Appends the frames that are due. A period that was missed is not made up for.
    pub fn due(&mut self, view: &View, frames: &mut Vec<Frame>) {
        match self {
            Self::Native(schedule) => schedule.due(view, frames),
            Self::Lfev(lfev) => lfev.due(view, frames),
        }
    }
}

pub struct Schedule {
    base_id: u16,
    period: Duration,
    messages: Vec<Message>,
    counters: Vec<u8>,
    /// (message, page) of everything that is sent in rotation.
    rotation: Vec<(usize, usize)>,
    next_page: usize,
    odd_period: bool,
    next: Uptime,
}

impl Schedule {
    fn new(settings: &Settings) -> Self {
        let messages = native::messages(settings);
        let rotating =
            messages.iter().enumerate().filter(|(_, message)| message.rate == Rate::InRotation);
        Self {
            base_id: settings.can.first_id(settings.pack_id),
            period: settings.can.period,
            counters: vec![0; messages.len()],
            rotation: rotating
                .flat_map(|(index, message)| {
                    (0..message.pages.len()).map(move |page| (index, page))
                })
                .collect(),
            messages,
            next_page: 0,
            odd_period: false,
            next: Uptime::ZERO,
        }
    }

    fn due(&mut self, view: &View, frames: &mut Vec<Frame>) {
        if view.snapshot.at < self.next && view.snapshot.state != State::Stopped {
            return;
        }
        self.next = view.snapshot.at.next_multiple(self.period);
        self.odd_period = !self.odd_period;
        for index in 0..self.messages.len() {
            let rate = self.messages[index].rate;
            if rate == Rate::EveryPeriod
                || (rate == Rate::EverySecondPeriod && (index % 2 == 1) == self.odd_period)
            {
                frames.push(self.encode(index, 0, view));
            }
        }
        for _ in 0..self.rotation.len().div_ceil(2).min(MAX_PAGES_PER_PERIOD) {
            let (index, page) = self.rotation[self.next_page];
            self.next_page = (self.next_page + 1) % self.rotation.len();
            frames.push(self.encode(index, page, view));
        }
    }

    fn encode(&mut self, index: usize, page: usize, view: &View) -> Frame {
        let (message, counter) = (&self.messages[index], self.counters[index]);
        self.counters[index] = counter.wrapping_add(1);
        Frame::full(
            Id::Standard(self.base_id + message.offset),
            message.encode(page, counter, view),
        )
    }
}
