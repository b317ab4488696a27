//! Two uses of one id on one bus: the frames destroy each other, or a device takes ours for a command.

use super::{Place, problem};
use crate::can::charger::Elcon;
use crate::can::{Broadcaster, uds};
use crate::config::{CanFormat, CanSettings, MAX_BASE_ID, MAX_PACKS, Settings};
use crate::hal::Id;
use crate::input::Problem;

struct Claim<'a> {
    interface: &'a str,
    ids: Vec<Id>,
    owner: String,
    page: Option<[u8; 8]>,
    /// Where packd is told to use these ids. `None` for another device's.
    place: Option<Place<'a>>,
}

const BROADCASTS: Place<'static> = Place::Key("can", "base_id");

pub fn clashes(settings: &Settings) -> Vec<Problem> {
    let mut claims = claims(settings);
    let free_base = free_base_id(settings, &claims);
    claims.extend(settings.can.interface.as_deref().map(|interface| Claim {
        interface,
        ids: Broadcaster::new(settings).ids(),
        owner: "packd's broadcast".into(),
        page: None,
        place: Some(BROADCASTS),
    }));
    let mut problems = Vec::new();
    for (index, claim) in claims.iter().enumerate() {
        let Some(place) = claim.place else { continue };
        for other in claims[..index].iter().filter(|other| other.interface == claim.interface) {
            let other_page = claim.page.zip(other.page).is_some_and(|(a, b)| a != b);
            let shared = claim.ids.iter().filter(|id| other.ids.contains(id) && !other_page);
            let shared: Vec<_> = shared.map(Id::to_string).collect();
            if shared.is_empty() {
                continue;
            }
            let what = format!(
                "{} on {} would serve both {} and {}",
                shared.join(", "),
                claim.interface,
                claim.owner,
                other.owner
            );
            let remedy = match (place, free_base) {
                (Place::Key("can", "base_id"), Some(id)) => {
                    format!("move packd's frames, with `base_id = {id:#05x}` under [can]")
                }
                _ => "give one of them another id, or another interface".into(),
            };
            problems.push(problem(settings, place, what, remedy));
        }
    }
    problems
}

/// All but the broadcasts, with the other devices' first.
fn claims(settings: &Settings) -> Vec<Claim<'_>> {
    let claim = |interface, ids, owner, place| Claim { interface, ids, owner, page: None, place };
    let mut claims = Vec::new();
    for device in settings.sources.iter().map(|source| &source.device) {
        if let Some((interface, ids)) = device.wiring.can_ids() {
            claims.push(claim(interface, ids, device.label.clone(), None));
        }
    }
    for send in &settings.can.sends {
        claims
            .extend(send.inverter.map(|it| claim(&send.interface, it.own_ids(), it.name(), None)));
    }
    if let Some(link) = &settings.charger_link {
        let (elcon, owner) = (Elcon::new(link.address), "the Elcon charger".to_owned());
        // A sensor file may read the charger's status too.
        claims.push(claim(&link.interface, vec![elcon.status_id()], owner.clone(), None));
        let place = Some(Place::Key("charger", "address"));
        claims.push(claim(&link.interface, vec![elcon.command_id()], owner, place));
    }
    if let Some(interface) = &settings.can.interface {
        let pack = settings.pack_id;
        let ids = vec![uds::request_id(pack), uds::reply_id(pack), uds::TO_ALL];
        claims.push(claim(
            interface,
            ids,
            "packd's queries".into(),
            Some(Place::Key("pack", "id")),
        ));
    }
    for (index, send) in settings.can.sends.iter().enumerate() {
        for message in &send.messages {
            let (owner, place) = (message.name.clone(), Some(Place::Send(index, None)));
            let page = message.page;
            claims.push(Claim { page, ..claim(&send.interface, vec![message.id], owner, place) });
        }
    }
    claims
}

/// One at which all four packs are clear of `claims`. High ids come first, since they yield to the car's.
fn free_base_id(settings: &Settings, claims: &[Claim<'_>]) -> Option<u16> {
    let can = Some(&settings.can).filter(|can| can.format == CanFormat::Native)?;
    let on_bus = claims.iter().filter(|it| Some(it.interface) == can.interface.as_deref());
    let taken: Vec<Id> = on_bus.flat_map(|claim| claim.ids.clone()).collect();
    let is_free = |&base_id: &u16| {
        let ids = base_id..CanSettings { base_id, ..can.clone() }.first_id(MAX_PACKS);
        !taken.iter().any(|id| matches!(id, Id::Standard(id) if ids.contains(id)))
    };
    (0..=MAX_BASE_ID).rev().step_by(0x100).find(is_free)
}
