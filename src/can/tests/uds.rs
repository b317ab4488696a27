//! The services, without a bus. Floats are written as Python's `struct.pack(">f")` gives them.

use std::sync::Arc;

use super::hex;
use super::mock::view_of;
use crate::api::{FaultEntry, Reply, Request, Soc, View};
use crate::calibration::Curve;
use crate::can::isotp::MAX_MESSAGE;
use crate::can::uds::file::Order;
use crate::can::uds::server::{Action, Job, Server};
use crate::channel::Quality;
use crate::config;
use crate::protection::faults::FaultKind;
use crate::time::{Uptime, WallTime};
use crate::units::Amps;

pub fn faulted(allow_clear: bool) -> View {
    let mut settings = config::reference();
    settings.can.allow_clear = allow_clear;
    let values = [("cell.1.voltage", 3.3), ("cell.1.temperature", -0.5), ("pack.current", -20.0)];
    let mut view = view_of(settings, &values);
    view.soc = Some(Soc { best: 0.33, sigma: 0.004, display: 0.34 });
    view.faults.extend(["cell.1.voltage", "gone"].map(|channel| FaultEntry {
        kind: FaultKind::CellUndervoltage,
        channel: Some(channel.into()),
        value: Some(2.0),
        limit: Some(2.5),
        time: WallTime(0x0102),
        serial: 0,
    }));
    view
}

fn ask(server: &mut Server, request: &[u8], view: &View) -> Action {
    server.answer(request, false, view, Uptime::ZERO)
}

/// An empty reply stands for none.
fn assert_replies(server: &mut Server, view: &View, to_all: bool, table: &[(&str, &str)]) {
    for (request, reply) in table {
        let expected = if reply.is_empty() { Action::Nothing } else { Action::Reply(hex(reply)) };
        assert_eq!(server.answer(&hex(request), to_all, view, Uptime::ZERO), expected, "{request}");
    }
}

fn order(name: &str) -> Vec<u8> {
    [&[0x38, 4, 0, name.len() as u8], name.as_bytes(), &[0]].concat()
}

#[test]
fn identifiers_are_read_and_unknown_is_never_zero() {
    let mut view = faulted(false);
    let first = view.settings().channels.find("cell.1.voltage").unwrap().0;
    assert_eq!(first, 0);
    (view.management.limits.discharge, view.management.limits.charge) = (Amps(300.0), Amps(120.0));
    view.snapshot.readings[first].raw = 3.25;
    view.snapshot.readings[2].quality = Quality::Stale;
    Arc::make_mut(&mut view.snapshot.settings).calibration.channels[first] =
        Some(Curve::line(2.0, -1.0).into());
    let table = [
        ("22 01 00", "62 01 00 0C E4"),
        ("22 01 01", "62 01 01 80 E8 FF FF FF FF FF FF FF FF FF FF FF FF"),
        ("22 01 02", "62 01 02 FF FB 80 00 80 00 80 00 80 00 80 00 80 00"),
        ("22 01 03 01 04", "62 01 03 80 00 00 00 01 04 FF FF B1 E0"),
        ("22 01 05 12 34 01 06", "62 01 05 0D 48 01 06 00 28"),
        ("22 01 07", "62 01 07 00 07 01 01"),
        ("22 01 08", "62 01 08 7E F4 FF FF FF FF FF FF FF FF FF FF FF FF"),
        ("22 01 12", "62 01 12 43 96 00 00 42 F0 00 00"),
        ("22 01 22", &format!("62 01 22{}", " 7F C0 00 00".repeat(7))),
        ("22 40 00", "62 40 00 40 53 33 33 40 50 00 00 00"),
        ("22 40 02", "62 40 02 7F C0 00 00 7F C0 00 00 02"),
        ("22 50 00", "62 50 00 63 65 6C 6C 2E 31 2E 76 6F 6C 74 61 67 65 20 56"),
        (
            "22 60 00",
            "62 60 00 7F C0 00 00 01 00 02 BF F0 00 00 00 00 00 00 40 00 00 00 00 00 00 00 00 00 00",
        ),
        ("22 12 34", "7F 22 31"),
        ("22 4F FF", "7F 22 31"),
        ("22", "7F 22 13"),
        ("22 01 00 01", "7F 22 13"),
        (&format!("22{}", " 01 01".repeat(256)), "7F 22 14"),
    ];
    assert_replies(&mut Server::default(), &view, false, &table);
}

#[test]
fn faults_are_trouble_codes_with_a_snapshot_for_each_channel() {
    let snapshot = |channel| {
        format!(
            "04 01 40 00 00 00 00 00 00 01 02 01 41 {channel} 01 42 40 00 00 00 01 43 40 20 00 00"
        )
    };
    let (first, second) = (snapshot("00 00"), snapshot("FF FF"));
    let table = [
        ("19 01 09", "59 01 09 01 00 01"),
        ("19 02 FF", "59 02 09 1A 01 00 09"),
        ("19 02 04", "59 02 09"),
        ("19 03", "59 03 1A 01 00 01 1A 01 00 02"),
        ("19 04 1A 01 00 FF", &format!("59 04 1A 01 00 09 01 {first} 02 {second}")),
        ("19 04 1A 01 00 02", &format!("59 04 1A 01 00 09 02 {second}")),
        ("19 04 1A 00 00 FF", "59 04 1A 00 00 00"),
        ("19 04 0A 1B 00 FF", "7F 19 31"),
        ("19 04 1A 01 00", "7F 19 13"),
        ("19 02", "7F 19 13"),
        ("19 42 00", "7F 19 12"),
    ];
    assert_replies(&mut Server::default(), &faulted(false), false, &table);
}

#[test]
fn sessions_and_silence_follow_the_standard() {
    let (mut server, view) = (Server::default(), faulted(false));
    let table = [
        ("3E 00", "7E 00"),
        ("3E 80", ""),
        ("3E 81", "7F 3E 12"),
        ("3E", "7F 3E 13"),
        ("3E 00 00", "7F 3E 13"),
        ("10 02", "7F 10 12"),
        ("10 03", "50 03 03 E8 01 F4"),
        ("22 F1 86", "62 F1 86 03"),
        ("11 01", "7F 11 11"),
        ("2E 01 00 27 10", "7F 2E 11"),
        ("31 01 00 00", "7F 31 11"),
        ("FF", "7F FF 11"),
    ];
    assert_replies(&mut server, &view, false, &table);
    let to_all =
        [("3E 00", "7E 00"), ("11 01", ""), ("22 12 34", ""), ("10 02", ""), ("36 01", "")];
    assert_replies(&mut server, &view, true, &to_all);
    let later = server.answer(&hex("22 F1 86"), false, &view, Uptime::from_millis(5000));
    assert_eq!(later, Action::Reply(hex("62 F1 86 01")));
}

#[test]
fn clearing_needs_the_setting_and_this_packs_own_id() {
    let (mut server, mut allowed) = (Server::default(), faulted(true));
    assert!(!config::reference().can.allow_clear);
    assert_replies(&mut server, &faulted(false), false, &[("14 FF FF FF", "7F 14 22")]);
    assert_replies(&mut server, &allowed, true, &[("14 FF FF FF", "7F 14 22")]);
    let malformed = [("14 1A 01 00", "7F 14 31"), ("14 FF", "7F 14 13")];
    assert_replies(&mut server, &allowed, false, &malformed);
    assert_eq!(ask(&mut server, &hex("14 FF FF FF"), &allowed), Action::Start(Job::Clear));
    assert_replies(&mut server, &allowed, false, &[("14 FF FF FF", "7F 14 21")]);
    assert_eq!(server.finish(Ok(None), Uptime::ZERO), Some(hex("54")));
    allowed.faults.clear();
    assert_replies(&mut server, &allowed, false, &[("14 FF FF FF", "54")]);
}

#[test]
fn no_file_changes_anything() {
    let changes = [
        r#"{"command":"reset"}"#,
        r#"{"command":"reset_repaired"}"#,
        r#"{"command":"recover"}"#,
        r#"{"command":"end_recovery"}"#,
        r#"{"command":"reload"}"#,
        r#"{"command":"hold","seconds":5}"#,
        r#"{"command":"set_soc","soc":0.5}"#,
        r#"{"command":"forget_cell","cell":1}"#,
        r#"{"command":"forget_all_cells"}"#,
        r#"{"command":"keep_check","check":{"kind":"meter","pack":0,"wall_ms":0,"results":[]}}"#,
    ];
    // Serde's complaint lists every command, so that a new one cannot escape this test.
    let complaint = serde_json::from_str::<Request>(r#"{"command":"?"}"#).unwrap_err().to_string();
    let commands = complaint.split('`').skip(3).step_by(2);
    let is_tried =
        |command: &&str| changes.iter().any(|name| name.split('"').nth(3) == Some(command));
    let others: Vec<_> = commands.filter(|command| !is_tried(command)).collect();
    assert_eq!(others, ["status", "calibration", "stored"], "only these just read");

    for name in changes {
        let action = ask(&mut Server::default(), &order(name), &faulted(true));
        assert_eq!(action, Action::Reply(hex("7F 38 33")), "{name}");
    }
    let action = ask(&mut Server::default(), &order("packd.toml"), &faulted(true));
    assert_eq!(action, Action::Reply(hex("7F 38 31")));
}

#[test]
fn a_file_comes_in_counted_blocks() {
    let (mut server, view) = (Server::default(), faulted(false));
    let table = [("36 01", "7F 36 24"), ("37", "7F 37 24"), ("38 04 00 09 00", "7F 38 13")];
    assert_replies(&mut server, &view, false, &table);
    let name = r#"{"command":"status"}"#;
    let Action::Start(Job::Read(Request::Status, order)) = ask(&mut server, &order(name), &view)
    else {
        panic!("no job")
    };
    // More than 256 blocks, so that the counter wraps. 0x10_C8E0 is 1,100,000.
    let filler = "x".repeat(1_100_000 - 33);
    let offer = server.finish(order.fill(&Reply::Done(filler.clone())).map(Some), Uptime::ZERO);
    assert_eq!(offer, Some(hex("78 04 02 0F FF 00 00 04 00 10 C8 E0 00 10 C8 E0")));
    assert_replies(&mut server, &view, false, &[("36 00", "7F 36 73"), ("36 02", "7F 36 73")]);
    let mut text = Vec::new();
    for counter in (1..=269).map(|number: u16| number as u8) {
        let Action::Reply(block) = ask(&mut server, &[0x36, counter], &view) else { panic!() };
        assert_eq!(block[..2], [0x76, counter]);
        text.extend_from_slice(&block[2..]);
        assert_eq!(ask(&mut server, &[0x36, counter], &view), Action::Reply(block));
    }
    assert!(text == format!("{name}\n{{\"done\":\"{filler}\"}}\n").as_bytes());
    let table = [("36 0E", "7F 36 24"), ("37", "77"), ("36 0D", "7F 36 24")];
    assert_replies(&mut server, &view, false, &table);
}

#[test]
fn a_damaged_file_or_that_of_another_order_is_not_taken() {
    let (own, other) = (Order::compressed(b"one".into()), Order::compressed(b"one more".into()));
    let file = |order: &Order| order.fill(&Reply::Done("yes".into())).unwrap().bytes;
    assert_eq!(own.reply_in(&file(&own)).unwrap(), b"{\"done\":\"yes\"}\n");
    assert_eq!(own.reply_in(&file(&other)), None);
    let mut damaged = file(&own);
    damaged[12] ^= 1;
    assert_eq!(own.reply_in(&damaged), None);
}

#[test]
fn random_requests_get_a_well_formed_reply_and_change_nothing() {
    let (mut random, mut server, view) =
        (fastrand::Rng::with_seed(3), Server::default(), faulted(false));
    let likely = hex("10 14 19 22 36 37 38 3E 00 01 02 03 04 0A 1A 31 40 50 60 F1 FF");
    for millis in 0..100_000 {
        let length = if millis % 1000 == 0 { MAX_MESSAGE } else { random.usize(..8) };
        let mut byte = || match random.u8(..8) {
            0 => random.u8(..),
            _ => likely[random.usize(..likely.len())],
        };
        let request: Vec<u8> = (0..length).map(|_| byte()).collect();
        match server.answer(&request, random.bool(), &view, Uptime::from_millis(millis)) {
            Action::Nothing => {}
            Action::Reply(reply) if reply[0] == 0x7f => assert_eq!(reply[1], request[0]),
            Action::Reply(reply) => {
                assert!(reply[0] == request[0] + 0x40 && reply.len() <= MAX_MESSAGE);
            }
            Action::Start(job) => panic!("{request:02X?} started {job:?}"),
        }
    }
}
