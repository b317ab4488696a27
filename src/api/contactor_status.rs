//! The contactors in the status.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Snapshot;
use crate::protection::contactors::{Concern, Contactor, ContactorState};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContactorStatus {
    pub state: ContactorState,
    /// `None` without a `loop_line`.
    pub loop_closed: Option<bool>,
    /// The link's share of the pack voltage.
    pub link_fraction: Option<f64>,
    /// What packd commands, by name.
    pub coils: BTreeMap<String, bool>,
    /// Whether each auxiliary contact says closed.
    pub contacts: BTreeMap<String, bool>,
    /// The heat in the precharge resistor, as a share of `resistor_j`.
    pub resistor_heat: f64,
}

impl ContactorStatus {
    pub fn new(snapshot: &Snapshot) -> Option<Self> {
        let (view, settings) = (snapshot.contactors?, snapshot.settings.contactors.as_ref()?);
        let by_name = |levels: [Option<bool>; 3]| {
            let named = Contactor::ALL.into_iter().zip(levels);
            named.filter_map(|(it, level)| Some((it.name().to_owned(), level?))).collect()
        };
        let mut coils = view.coils.map(Some);
        coils[settings.first() as usize].take_if(|_| !settings.drives_first);
        let link = snapshot.readings[settings.link.0].bound();
        let pack = snapshot.pack_voltage().filter(|pack| *pack > 0.0);
        Some(Self {
            state: view.state,
            loop_closed: settings.has_loop.then_some(view.loop_closed),
            link_fraction: link.zip(pack).map(|(link, pack)| link / pack),
            coils: by_name(coils),
            contacts: by_name(view.contacts),
            resistor_heat: view.heat / settings.max_heat,
        })
    }

    /// Such as "precharging, link at 62 %, loop closed".
    pub fn summary(&self) -> String {
        let mut text = self.state.name().to_owned();
        text.extend(
            self.link_fraction.map(|share| format!(", link at {:.0} %", share.max(0.0) * 100.0)),
        );
        text.extend(
            self.loop_closed.map(|closed| if closed { ", loop closed" } else { ", loop OPEN" }),
        );
        if self.state == ContactorState::Cooling {
            text += &format!(", resistor at {:.0} % of its heat", self.resistor_heat * 100.0);
        }
        text
    }
}

/// The text of the `contactors` warning.
pub fn explain_concern(concern: Concern) -> &'static str {
    match concern {
        Concern::LinkUnknown => "the precharge cannot start without link.voltage; check its sensor",
        Concern::LinkStillCharged => {
            "link.voltage is still high with the loop open; treat the car as live, and check the discharge relay and its resistor"
        }
        Concern::LoopNeverOpen => {
            "contactors.loop_line read closed while packd's own relay was open, so gaps in the loop may go unseen; sense the loop at its end, where it feeds the coils"
        }
    }
}
