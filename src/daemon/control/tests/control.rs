use std::sync::Arc;
use std::time::Duration;

use super::Wires;
use crate::acquire::Readings;
use crate::api::Snapshot;
use crate::daemon::control::{Command, Control, ControlLink};
use crate::protection::faults::{Alert, FaultKind};
use crate::protection::{CellSet, Protection, State};
use crate::time::Uptime;
use crate::units::Volts;

struct Loop {
    control: Control,
    hub: ControlLink,
    wires: Wires,
}

impl Loop {
    /// With no channel to protect, the relay closes at once. The hub has just asked to balance and to charge.
    fn busy() -> Self {
        let mut settings = crate::config::reference();
        settings.rules.layout.protected.clear();
        let plateau = Volts(3.2)..=Volts(3.4);
        let readings = Readings::new(&settings.channels, &[], Vec::new(), &settings.rules, plateau);
        let (pack, wires) =
            (Protection::new(settings.rules.clone(), &[], Uptime::ZERO), Wires::default());
        let (control, mut hub) = Control::new(Arc::new(settings), readings, pack, wires.relay());
        hub.balancing.push(CellSet::from_iter([2])).unwrap();
        hub.charger_pin.push(true).unwrap();
        let mut this = Self { control, hub, wires };
        assert_eq!(this.orders_at(0), (true, true));
        this
    }

    fn wake(&mut self, millis: u64) -> Option<Box<Snapshot>> {
        self.control.wake(Uptime::from_millis(millis));
        self.hub.snapshots.pop().ok()
    }

    /// Whether it is balancing, and whether it is charging.
    fn orders_at(&mut self, millis: u64) -> (bool, bool) {
        (self.wake(millis).unwrap().balancing.contains(2), self.wires.charger.level())
    }

    fn order(&mut self, command: Command) {
        self.hub.commands.push((0, command)).unwrap();
    }
}

#[test]
fn balancing_and_charging_lapse_two_seconds_after_the_hub_falls_silent() {
    let mut running = Loop::busy();
    assert_eq!([running.orders_at(1950), running.orders_at(2050)], [(true, true), (false, false)]);
    assert!(running.wires.drive.level());
}

#[test]
fn the_charger_stops_as_soon_as_the_hub_says_so() {
    let mut running = Loop::busy();
    running.hub.charger_pin.push(false).unwrap();
    assert_eq!(running.orders_at(50), (true, false));
}

#[test]
fn a_trip_ends_balancing_and_charging_without_the_hub() {
    let mut running = Loop::busy();
    running.order(Command::Trip(Alert::plain(FaultKind::ChargerOvercurrent, None)));
    assert_eq!((running.orders_at(50), running.wires.drive.level()), ((false, false), false));
}

#[test]
fn a_stop_drops_every_line_before_the_hub_hears_of_it() {
    let mut running = Loop::busy();
    assert!(running.control.stop(Uptime::from_millis(10)));
    let last = running.hub.snapshots.pop().unwrap();
    assert_eq!((last.state, last.balancing), (State::Stopped, CellSet::EMPTY));
    assert!(!running.wires.drive.level() && !running.wires.charger.level());
}

#[test]
fn between_turns_only_news_is_published() {
    let mut running = Loop::busy();
    assert!(running.wake(10).is_none());
    running.order(Command::Reset);
    assert!(running.wake(20).is_some());

    // The hold runs out between two turns, and the state changes.
    running.order(Command::Hold(Duration::from_millis(5)));
    assert_eq!(running.wake(30).unwrap().state, State::Calibrating);
    assert_eq!(running.wake(40).unwrap().state, State::Fault);

    // Two turns are due, and a third wake finds none left.
    assert_eq!(
        [1000, 1001, 1002].map(|millis| running.wake(millis).is_some()),
        [true, true, false]
    );
}
