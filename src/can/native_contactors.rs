//! The native `Contactors` frame, which only a pack with `[contactors]` sends.

use super::native::camel_case;
use super::signal::{Coding, Message, Rate, Signal};
use crate::config::Settings;
use crate::protection::contactors::{Contactor, ContactorState};

pub fn message(settings: &Settings) -> Option<Message> {
    let contactors = settings.contactors?;
    let mut state = Signal::new("ContactorState", 0, Coding::unsigned(4, 1.0), "", |view| {
        view.snapshot.contactors.map(|it| f64::from(it.state as u8))
    });
    state.labels = ContactorState::ALL.iter().map(|state| (*state as i64, state.name())).collect();
    let mut signals = vec![
        state,
        Signal::flag("LoopClosed", 4, |view| {
            view.snapshot.contactors.is_some_and(|it| it.loop_closed)
        }),
    ];
    signals.extend((5..).zip(Contactor::ALL).map(|(bit, contactor)| {
        Signal::flag(format!("{}Coil", camel_case(contactor.name())), bit, move |view| {
            view.snapshot.contactors.is_some_and(|it| it.coils[contactor as usize])
        })
    }));
    signals.extend([
        Signal::new("LinkVoltage", 8, Coding::unsigned(16, 0.02), "V", move |view| {
            view.snapshot.readings[contactors.link.0].bound().map(|volts| volts.max(0.0))
        }),
        Signal::new("ResistorHeat", 24, Coding::unsigned(8, 0.5), "%", move |view| {
            view.snapshot.contactors.map(|it| 100.0 * (it.heat / contactors.max_heat))
        }),
    ]);
    Some(Message {
        offset: 0x09,
        name: "Contactors",
        comment: "Draw current only while ContactorState is closed. The coils are what packd commands.",
        rate: Rate::EverySecondPeriod,
        pages: vec![signals],
    })
}
