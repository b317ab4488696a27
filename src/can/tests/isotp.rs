use super::hex;
use crate::can::isotp::{MAX_MESSAGE, Transport};
use crate::time::Uptime;

fn at(millis: u64) -> Uptime {
    Uptime::from_millis(millis)
}

fn drain(transport: &mut Transport, millis: u64) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| transport.poll(at(millis))).map(Vec::from).collect()
}

/// With its first frame gone.
fn sending(length: usize) -> Transport {
    let mut transport = Transport::default();
    transport.send(vec![0x55; length]);
    assert_eq!(drain(&mut transport, 0).len(), 1);
    transport
}

#[test]
fn a_worked_exchange() {
    let mut server = Transport::default();
    assert_eq!(server.receive(&hex("05 22 01 00 01 01"), at(0)), Some(hex("22 01 00 01 01")));
    server.send(hex("62 01 00 0C E4 01 01 FF FB"));
    assert_eq!(drain(&mut server, 0), [hex("10 09 62 01 00 0C E4 01")]);
    server.receive(&hex("30 08 00"), at(1));
    assert_eq!(drain(&mut server, 1), [hex("21 01 FF FB AA AA AA AA")]);
    assert_eq!(server.due(), None);
}

#[test]
fn messages_of_any_length_arrive_whole() {
    for length in (1..=130).chain([453, 454, 455, 461, 462, 4094, MAX_MESSAGE]) {
        let message: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
        let (mut sender, mut receiver) = (Transport::default(), Transport::default());
        sender.send(message.clone());
        let mut arrived = None;
        while let Some(frame) = sender.poll(at(0)) {
            arrived = receiver.receive(&frame, at(0));
            receiver.poll(at(0)).inspect(|flow| drop(sender.receive(flow, at(0))));
        }
        assert_eq!(arrived, Some(message));
    }
}

#[test]
fn block_size_and_separation_are_obeyed() {
    let mut sender = sending(200);
    sender.receive(&hex("30 08 00"), at(0));
    let block = drain(&mut sender, 0);
    assert_eq!(
        block.iter().map(|frame| frame[0]).collect::<Vec<_>>(),
        hex("21 22 23 24 25 26 27 28")
    );
    assert!(drain(&mut sender, 500).is_empty());
    sender.receive(&hex("30 00 14"), at(500));
    let counts = [519, 520, 539, 540].map(|millis| drain(&mut sender, millis).len());
    assert_eq!(counts, [0, 1, 0, 1]);

    for (code, micros) in [("F1", 100), ("F9", 900), ("7F", 127_000), ("80", 127_000)] {
        let mut sender = sending(200);
        sender.receive(&hex(&format!("30 00 {code}")), at(0));
        assert_eq!(drain(&mut sender, 0).len(), 1);
        assert_eq!(sender.due().unwrap().as_duration().as_micros(), micros);
    }
}

#[test]
fn a_reply_is_dropped_when_the_tester_is_silent_full_or_never_ready() {
    let mut silent = sending(20);
    assert!(drain(&mut silent, 999).is_empty() && silent.is_sending());
    assert!(drain(&mut silent, 1000).is_empty() && !silent.is_sending());

    for (flow, millis) in [("32 00 00", 0), ("37 00 00", 0), ("30 00 00", 1001)] {
        let mut sender = sending(20);
        sender.receive(&hex(flow), at(millis));
        assert!(!sender.is_sending(), "{flow}");
    }

    let mut waiting = sending(20);
    waiting.receive(&hex("31 00 00"), at(900));
    waiting.receive(&hex("30 00 00"), at(1800));
    assert_eq!(drain(&mut waiting, 1800).len(), 2);
    let mut stalled = sending(20);
    (0..9).for_each(|_| drop(stalled.receive(&hex("31 00 00"), at(0))));
    assert!(!stalled.is_sending());
}

#[test]
fn a_broken_request_is_never_delivered() {
    let (first, second) = ("10 09 22 01 00 01 01 01", "21 02 01 03");
    let last_of = |frames: &[(&str, u64)]| {
        let mut transport = Transport::default();
        frames.iter().fold(None, |_, (data, millis)| transport.receive(&hex(data), at(*millis)))
    };
    assert_eq!(last_of(&[(first, 0), (second, 999)]), Some(hex("22 01 00 01 01 01 02 01 03")));
    for frames in [
        &[(first, 0), (second, 1000)][..],
        &[(first, 0), ("22 02 01 03", 0)],
        &[(first, 0), ("21 02 01", 0)],
        &[(first, 0), ("02 3E 00", 0), (second, 0)],
        &[("10 09 22 01", 0), ("21 00 01 01 01 02 01 03", 0)],
        &[("10 07 22 01 00 01 01 01", 0), (second, 0)],
        &[("", 0)],
        &[("00 3E 00", 0)],
        &[("05 22 01", 0)],
        &[("08 22 01 00 01 01 01 02", 0)],
    ] {
        assert_eq!(last_of(frames), None, "{frames:?}");
    }
    let mut transport = Transport::default();
    transport.receive(&hex("10 00 00 01 00 00 22 01"), at(0));
    assert_eq!(drain(&mut transport, 0)[0][0], 0x32);
}

#[test]
fn random_frames_neither_panic_nor_grow_the_transport() {
    let (mut random, mut transport) = (fastrand::Rng::with_seed(2), Transport::default());
    let (mut millis, mut sequence, mut long_messages) = (0, 0, 0);
    for _ in 0..200_000 {
        let mut data: [u8; 8] = std::array::from_fn(|_| random.u8(..));
        // Mostly the frame that would come next, so that long messages do get far.
        sequence = (sequence + 1) % 16;
        match random.u8(..) {
            0 => (data[0], sequence) = (random.u8(0x10..0x12), 0),
            1 => data[0] = random.u8(0x30..0x33),
            2 => transport.send(vec![0; random.usize(..5000)]),
            3 => millis += random.u64(..1200),
            4 => {}
            _ => data[0] = 0x20 | sequence,
        }
        let length = if random.u8(..) == 0 { random.usize(..8) } else { 8 };
        let message = transport.receive(&data[..length], at(millis));
        long_messages += usize::from(message.is_some_and(|message| message.len() > 7));
        drain(&mut transport, millis);
        assert!(transport.due().is_none_or(|due| due > at(millis)), "the task would spin");
        assert!(transport.bytes_held() <= 3 * MAX_MESSAGE);
    }
    assert!(long_messages > 100, "{long_messages}");
}
