//! `[[can.send]]`, from the file to the bytes, and what `packd check` says of it.

use std::time::Duration;

use super::hex;
use super::mock::{Bench, Condition, set, view_of};
use crate::api::{Soc, View};
use crate::can::sender::senders;
use crate::can::{check, load};
use crate::config::{self, Settings};
use crate::hal::Id;
use crate::management::CurrentLimits;
use crate::protection::State;
use crate::protection::contactors::{ContactorState, ContactorView};
use crate::sim::tests::Rig;
use crate::time::Uptime;
use crate::units::Amps;

const CASCADIA: &str = "[[can.send]]\npreset = 'cascadia'";
const STATUS: &str = "[[can.send]]\ndbc = 'car.dbc'\nmessage = 'BmsStatus'\nsignals = { Volts = 'pack.voltage', Amps = 'pack.current', MaxAmps = 'discharge_limit_a', Mode = 2, Soc = 'soc' }";

type Edit<'a> = (&'a str, &'a str, &'a str);

fn load(send: &str, edits: &[Edit<'_>]) -> Result<Settings, String> {
    let folder = Rig::files(&[&[("packd.toml", "", send)], edits].concat());
    let settings = config::load(&folder.path().join("packd.toml"));
    settings.and_then(check::approve).map_err(|problems| problems.to_string())
}

/// What `packd check` says, as an error or not.
fn said(send: &str, edits: &[Edit<'_>]) -> Result<String, String> {
    let mut warnings = Vec::new();
    check::report(&load(send, edits)?, &mut Vec::new(), &mut warnings).unwrap();
    Ok(warnings.join("\n"))
}

fn allowing(settings: Settings, discharge: f64, charge: f64) -> View {
    let mut view = view_of(settings, &[]);
    view.management.limits = CurrentLimits { discharge: Amps(discharge), charge: Amps(charge) };
    view
}

fn first_frames(view: &View) -> Vec<(Id, Vec<u8>)> {
    let mut frames = Vec::new();
    senders(view.settings())[0].1.due(Some(view), Uptime::ZERO, &mut frames);
    frames.iter().map(|frame| (frame.id, frame.data().to_vec())).collect()
}

#[test]
fn the_presets_match_the_makers_layouts_and_round_down() {
    let sent = |preset: &str| {
        let moved = ("packd.toml", "[can]", "[can]\nbase_id = 0x600");
        let settings = load(&format!("[[can.send]]\n{preset}"), &[moved]).unwrap();
        first_frames(&allowing(settings, 180.09, 30.09))
    };
    let (standard, extended) = (Id::Standard, Id::Extended);
    assert_eq!(sent("preset = 'cascadia'"), [(standard(0x202), hex("B4 00 1E 00 00 00 00 00"))]);
    let dti = |discharge, charge| [(discharge, hex("07 08")), (charge, hex("FE D4"))];
    assert_eq!(sent("preset = 'dti'\nnode = 4"), dti(standard(0x144), standard(0x164)));
    assert_eq!(sent("preset = 'dti'\nnode = 22"), dti(standard(0x156), standard(0x176)));
    let long = "preset = 'dti'\nnode = 4\nextended = true";
    assert_eq!(sent(long), dti(extended(0xa04), extended(0xb04)));
    let older = [(standard(0x444), hex("07 08")), (standard(0x464), hex("01 2C"))];
    assert_eq!(sent("preset = 'dti-2.3'\nnode = 4"), older);
}

#[test]
fn a_message_is_filled_from_channels_fields_and_constants() {
    let mut view = allowing(load(STATUS, &[]).unwrap(), 180.9, 0.0);
    // Unknown: the highest unsigned code, and the lowest signed one.
    assert_eq!(first_frames(&view), [(Id::Standard(0x6b0), hex("FF FF 80 00 0B 42 FF 00"))]);
    set(&mut view, "pack.voltage", 550.5);
    set(&mut view, "pack.current", 123.4);
    view.soc = Some(Soc { best: 0.8, sigma: 0.0, display: 0.0 });
    assert_eq!(first_frames(&view)[0].1, hex("15 81 04 D2 0B 42 A0 00"));

    let long = "Amps = { from = 'pack.current', reversed = true }, Volts = { from = 'cell.1.voltage', unknown = 0 }";
    let send = STATUS.replace("Volts = 'pack.voltage', Amps = 'pack.current'", long);
    let mut view = allowing(load(&send, &[]).unwrap(), f64::NAN, 0.0);
    set(&mut view, "pack.current", 123.4);
    assert_eq!(first_frames(&view)[0].1[..6], hex("00 00 FB 2E 00 02"));
}

#[test]
fn a_pack_in_precharge_is_not_connected_and_allows_no_current() {
    let send =
        STATUS.replace("Mode = 2", "Mode = 'contactors.state', RollingCounter = 'connected'");
    let mut view = allowing(load(&send, &[]).unwrap(), 180.0, 0.0);
    for (state, bytes) in
        [(ContactorState::Precharging, "00 03 FF 00"), (ContactorState::Closed, "0B 45 FF 01")]
    {
        view.snapshot.contactors = Some(ContactorView { state, ..Default::default() });
        assert_eq!(first_frames(&view)[0].1[4..], hex(bytes));
    }
}

#[test]
fn a_multiplexed_message_gets_its_page() {
    let page = |signals| {
        format!("[[can.send]]\ndbc = 'car.dbc'\nmessage = 'Cooling'\nsignals = {{ {signals} }}\n")
    };
    let both =
        page("InletTemperature = 25, Alive = 'counter'") + &page("Flow = 3, Alive = 'counter'");
    let id = Id::Extended(0x18ff_0100);
    let frames = first_frames(&view_of(load(&both, &[]).unwrap(), &[]));
    assert_eq!(frames, [(id, hex("00 8A 02 00")), (id, hex("11 2C 01 00"))]);
    let mixed = said(&page("InletTemperature = 25, Flow = 3"), &[]).unwrap_err();
    assert!(mixed.contains("Flow: it is not on the same page"), "{mixed}");
    assert!(said(&page("Flow = 3").repeat(2), &[]).unwrap_err().contains("0x18ff0100 on can0"));
}

#[tokio::test(start_paused = true)]
async fn limits_fall_to_zero_at_once_when_the_pack_trips_stalls_or_stops() {
    let (full, zero) = (hex("B4 00 1E 00 00 00 00 00"), vec![0; 8]);
    for end in ["trip", "planned stop", "stall", "stop", "death"] {
        let settings = load(&format!("{CASCADIA}\nperiod_ms = 5000"), &[]).unwrap();
        let mut bench = Bench::start(allowing(settings, 180.0, 30.0), Condition::Sound);
        bench.run(20).await;
        assert_eq!(bench.take(0x202), std::slice::from_ref(&full), "{end}");
        match end {
            "trip" => bench.views.send_modify(|view| view.management.limits = Default::default()),
            "planned stop" => bench.views.send_modify(|view| view.snapshot.stopping = true),
            "stall" => tokio::time::sleep(Duration::from_millis(510)).await,
            "stop" => bench.views.send_modify(|view| view.snapshot.state = State::Stopped),
            _ => bench.senders.finish().await,
        }
        tokio::time::sleep(Duration::from_millis(1)).await;
        assert_eq!(bench.take(0x202), std::slice::from_ref(&zero), "{end}");
    }
}

#[tokio::test(start_paused = true)]
async fn frames_keep_their_own_period_and_count_and_a_second_sender_is_noticed() {
    let settings = load(&format!("{STATUS}\nperiod_ms = 10"), &[]).unwrap();
    let bench = Bench::start(allowing(settings, 180.0, 30.0), Condition::Sound);
    bench.run(20).await;
    let counts: Vec<u8> = bench.take(0x6b0).iter().map(|data| data[7]).collect();
    assert!((99..=101).contains(&counts.len()), "{}", counts.len());
    assert!(counts.iter().copied().eq((0..=14).cycle().take(counts.len())), "{counts:?}");

    assert_eq!(bench.senders.error(), None);
    bench.send(0x6b0, &[0; 8]);
    bench.run(1).await;
    assert!(bench.senders.error().unwrap().contains("also sends 0x6b0"));
    bench.run(70).await;
    assert_eq!(bench.senders.error(), None);
}

#[test]
fn a_signal_that_is_missing_or_too_narrow_is_named() {
    let own_bus = ("packd.toml", "[charger]", "[charger]\ninterface = 'can1'");
    assert_eq!(said(STATUS, &[own_bus]), Ok(String::new()));
    let (toml, dbc) = ("packd.toml", "car.dbc");
    for (edit, refused, says) in [
        ((toml, "Volts =", "volt ="), true, "BmsStatus has no signal volt; did you mean `Volts`?"),
        ((toml, "'BmsStatus'", "'BMS_Status'"), true, "did you mean `BmsStatus`?"),
        ((toml, "'soc'", "'sok'"), true, "did you mean `soc`?"),
        ((toml, "Mode = 2", "Mode = 16"), true, "Mode is too narrow for 16; use 0 to 15"),
        ((toml, ", Mode = 2", ""), false, "zero bits for Mode"),
        ((toml, "'car.dbc'", "'cat.dbc'"), true, "cat.dbc: cannot be read"),
        (
            (toml, "'discharge_limit_a'", "{ from = 'charge_limit_a', unknown = 9 }"),
            true,
            "always zero",
        ),
        (
            (toml, "'pack.current',", "'pack.voltage',"),
            false,
            "Amps is in A, but carries pack.voltage",
        ),
        (
            (dbc, "39|12@0+", "39|8@0+"),
            true,
            "it holds 0 to 255, and discharge_limit_a runs from 0 to 380",
        ),
        ((dbc, "39|12@0+ (1,0)", "39|12@0+ (1,5)"), true, "MaxAmps cannot say zero"),
        ((dbc, "7|16@0+", "7|8@0+"), true, "Volts is too narrow"),
        ((dbc, "23|16@0-", "23|16@0+"), false, "pack.current runs from -180 to 400"),
        ((dbc, "[0|4000]", "[0|300]"), false, "minimum and maximum, MaxAmps"),
        ((dbc, "43|4@0+", "44|4@0+"), true, "shares bits"),
        ((dbc, "43|4@0+", "43|4@2+"), true, "car.dbc:13: `SG_ Mode"),
    ] {
        let outcome = said(STATUS, &[own_bus, edit]);
        let (Ok(text) | Err(text)) = &outcome;
        assert!(outcome.is_err() == refused && text.contains(says), "{edit:?}: {outcome:?}");
        let line = text.split("packd.toml:").nth(1).and_then(|rest| rest.chars().next());
        assert_eq!(line.is_some_and(|digit| digit.is_ascii_digit()), refused, "{text}");
    }
    let clamped =
        STATUS.replace("'discharge_limit_a'", "{ from = 'discharge_limit_a', clamp = true }");
    let settings = load(&clamped, &[(dbc, "39|12@0+", "39|8@0+")]).unwrap();
    assert_eq!(first_frames(&allowing(settings, 380.0, 0.0))[0].1[4], 255);
}

#[test]
fn a_clash_of_ids_is_refused_and_its_remedy_works() {
    let sensor =
        "channel = 'c'\nunit = 'A'\n[source]\ntype = 'can'\nid = 0x411\nbyte = 4\nbits = 8";
    let (sensor, dti) =
        (("sensors.d/c.toml", "", sensor), "[[can.send]]\npreset = 'dti'\nnode = 4");
    for (send, edits, says) in [
        ("", &[sensor][..], "0x411 on can0 would serve both packd's broadcast and CAN frame 0x411"),
        (dti, &[], "0x404 on can0 would serve both packd's broadcast and the DTI inverter"),
        (STATUS, &[("car.dbc", "BO_ 1712", "BO_ 1031")], "0x407 on can0"),
    ] {
        let refusal = said(send, edits).unwrap_err();
        assert!(refusal.contains(says) && refusal.contains("`base_id = 0x600`"), "{refusal}");
        let moved = [edits, &[("packd.toml", "[can]", "[can]\nbase_id = 0x600")]].concat();
        assert!(said(send, &moved).is_ok());
    }
    assert!(said("", &[sensor, ("sensors.d/c.toml", "bits", "interface = 'can1'\nbits")]).is_ok());
    assert!(said(STATUS, &[("car.dbc", "BO_ 1712", "BO_ 2028")]).unwrap_err().contains("queries"));
    assert!(said(&[CASCADIA; 2].join("\n"), &[]).unwrap_err().contains("0x202 on can0"));
}

#[test]
fn an_elcon_on_a_bus_of_another_bit_rate_is_warned_of() {
    let warned = |old, new| said("", &[("packd.toml", old, new)]).unwrap().contains("Elcon");
    assert!(warned("[can]", "[can]\nbitrate_bps = 500000"));
    assert!(!warned("[can]", "[can]\nbitrate_bps = 250000"));
    assert!(!warned("[charger]", "[charger]\nbitrate_bps = 500000"));
    assert!(!warned("[charger]", "[charger]\ninterface = 'can1'"));
}

#[test]
fn the_load_counts_what_is_sent_on_that_bus() {
    let load = |send: &str| load::check(&load(send, &[]).unwrap()).unwrap().0;
    let (without, with) = (load(""), load(&format!("{CASCADIA}\nperiod_ms = 10")));
    // 135 bits, 100 times a second, of 500 kbit/s.
    assert!((with.fraction - without.fraction - 0.027).abs() < 1e-9);
    assert!((with.frames_per_s - without.frames_per_s - 100.0).abs() < 1e-9);
    assert_eq!(load(&format!("{CASCADIA}\ninterface = 'can1'")).fraction, without.fraction);
}
