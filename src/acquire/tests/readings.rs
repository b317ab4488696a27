//! `Readings` on hand-made messages from one bus.

use rtrb::{Producer, RingBuffer};

use crate::acquire::scanner::Message;
use crate::acquire::{BusLink, Readings};
use crate::channel::Quality;
use crate::chips::{ChipError, Sample};
use crate::config::Settings;
use crate::time::Uptime;
use crate::units::Volts;

struct Bus {
    settings: Settings,
    readings: Readings,
    messages: Producer<Message>,
}

impl Bus {
    /// The first cell board alone, scanned for protection or as an extra sensor.
    fn new(protected: bool) -> Self {
        let mut settings = crate::config::reference();
        settings.sources[0].protected = protected;
        let (messages, received) = RingBuffer::new(8);
        let link = BusLink {
            messages: received,
            balancing: RingBuffer::new(1).0,
            protected,
            last_scan: None,
        };
        let Settings { channels, sources, rules, .. } = &settings;
        let readings =
            Readings::new(channels, &sources[..1], vec![link], rules, Volts(3.2)..=Volts(3.4));
        Self { settings, readings, messages }
    }

    fn answer(&mut self, millis: u64) {
        let (channel, at) = (self.settings.sources[0].channels[0], Uptime::from_millis(millis));
        self.messages
            .push(Message::Sample {
                channel,
                sample: Sample::Value(3.3),
                at,
                repeated_for: Default::default(),
            })
            .unwrap();
        self.messages.push(Message::ScanDone { started: at }).unwrap();
    }

    fn quality_at(&mut self, millis: u64) -> Quality {
        let Settings { rules, calibration, sources, .. } = &self.settings;
        self.readings.update(rules, calibration, Default::default(), Uptime::from_millis(millis));
        self.readings.all()[sources[0].channels[0].0].quality
    }
}

#[test]
fn a_reading_is_missing_until_its_first_value_and_stale_210_ms_after_its_last() {
    let mut bus = Bus::new(true);
    assert_eq!(bus.quality_at(1000), Quality::Missing);
    bus.answer(1000);
    assert_eq!([bus.quality_at(1209), bus.quality_at(1210)], [Quality::Good, Quality::Stale]);
    assert_eq!(bus.readings.health()[0].error, Some(ChipError::Silent));
}

#[test]
fn an_extra_sensor_gets_a_second_more() {
    let mut bus = Bus::new(false);
    bus.answer(1000);
    assert_eq!([bus.quality_at(2210), bus.quality_at(2300)], [Quality::Good, Quality::Stale]);
}

#[test]
fn a_turn_waits_for_a_protected_bus_but_not_for_an_extra_sensor() {
    let scanned = |protected, since| {
        let mut bus = Bus::new(protected);
        bus.answer(1000);
        bus.quality_at(1010);
        bus.readings.scanned_since(Uptime::from_millis(since))
    };
    assert_eq!(
        [scanned(true, 1000), scanned(true, 1050), scanned(false, 1050)],
        [true, false, true]
    );
}
