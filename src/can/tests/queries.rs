//! The server on the bus, beside the broadcasts.

use std::time::Duration;

use tokio::time::sleep;

use super::hex;
use super::mock::{Bench, Condition, view_of};
use super::uds::faulted;
use crate::api::{Reply, Request};
use crate::config::{self, Settings};

const REQUEST: u16 = 0x7e4;
const REPLY: u16 = 0x7ec;

async fn started(allow_clear: bool) -> Bench {
    let bench = Bench::start(faulted(allow_clear), Condition::Sound);
    bench.run(1).await;
    bench
}

async fn ask(bench: &Bench, id: u16, frame: &str) -> Vec<Vec<u8>> {
    bench.send(id, &hex(frame));
    sleep(Duration::from_millis(1)).await;
    bench.take(REPLY)
}

#[tokio::test(start_paused = true)]
async fn a_read_is_answered_at_once_without_asking_the_daemon() {
    let bench = started(false).await;
    for id in [REQUEST, 0x7df] {
        assert_eq!(ask(&bench, id, "03 22 01 00").await, [hex("05 62 01 00 0C E4 AA AA")]);
    }
    assert!(ask(&bench, REQUEST + 1, "03 22 01 00").await.is_empty());
    assert!(ask(&bench, 0x7df, "10 09 22 01 00 01 01 01").await.is_empty());
    assert!(bench.asked.is_empty());
}

#[tokio::test(start_paused = true)]
async fn each_pack_answers_on_its_own_ids() {
    let ids = [(0x7e4, 0x7ec), (0x7e5, 0x7ed), (0x7e6, 0x7ee), (0x7e7, 0x7ef)];
    for (pack_id, own) in (0..).zip(ids) {
        let view = view_of(Settings { pack_id, ..config::reference() }, &[]);
        let bench = Bench::start(view, Condition::Sound);
        bench.run(1).await;
        for (request, _) in ids {
            bench.send(request, &hex("03 22 01 00"));
            sleep(Duration::from_millis(1)).await;
            let expected =
                Vec::from_iter((request == own.0).then(|| hex("05 62 01 00 FF FF AA AA")));
            assert_eq!(bench.take(own.1), expected, "pack {pack_id}, request {request:X}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_request_ends_an_abandoned_reply_but_a_keep_alive_does_not() {
    let bench = started(false).await;
    assert_eq!(ask(&bench, REQUEST, "03 22 01 01").await, [hex("10 11 62 01 01 80 E8 FF")]);
    assert!(ask(&bench, REQUEST, "02 3E 80").await.is_empty());
    assert!(ask(&bench, 0x7df, "02 3E 00").await.is_empty());
    assert_eq!(ask(&bench, REQUEST, "30 01 00").await, [hex("21 FF FF FF FF FF FF FF")]);
    assert_eq!(ask(&bench, REQUEST, "02 3E 00").await, [hex("02 7E 00 AA AA AA AA AA")]);
    assert!(ask(&bench, REQUEST, "30 01 00").await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn slow_work_asks_for_patience_and_holds_up_no_read() {
    let mut bench = started(true).await;
    assert!(ask(&bench, REQUEST, "04 14 FF FF FF").await.is_empty());
    let (request, answer) = bench.asked.recv().await.unwrap();
    assert_eq!(request, Request::Reset);
    bench.run(60).await;
    assert_eq!(bench.take(REPLY), vec![hex("03 7F 14 78 AA AA AA AA"); 2]);
    assert_eq!(ask(&bench, REQUEST, "03 22 01 00").await.len(), 1);
    answer.send(Reply::Refused("a cause is still there".into())).unwrap();
    bench.run(60).await;
    assert_eq!(bench.take(REPLY), [hex("03 7F 14 26 AA AA AA AA")]);
}

#[tokio::test(start_paused = true)]
async fn a_flood_takes_half_the_bus_at_most_and_disturbs_no_broadcast() {
    let bench = started(false).await;
    let mut random = fastrand::Rng::with_seed(4);
    bench.take(0x400);
    let flood = async {
        for _ in 0..2000 {
            let noise: Vec<u8> = (0..random.usize(..=8)).map(|_| random.u8(..0x40)).collect();
            for frame in [noise, hex("04 14 FF FF FF"), hex("03 22 01 31"), hex("30 00 00")] {
                bench.send(REQUEST, &frame);
            }
            sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::join!(flood, bench.run(40));
    assert_eq!((bench.take(0x400).len(), bench.warning().as_str()), (40, ""));
    // 2 s at 250 kbit/s is 3,704 frames of 135 bits.
    let replies = bench.take(REPLY).len();
    assert!((2000..=3720).contains(&replies), "{replies}");
    assert!(bench.asked.is_empty());
    bench.run(1).await;
    bench.take(REPLY);
    assert_eq!(ask(&bench, REQUEST, "03 22 01 00").await, [hex("05 62 01 00 0C E4 AA AA")]);
}

#[tokio::test(start_paused = true)]
async fn a_duplicate_id_is_a_warning_while_it_lasts() {
    let bench = started(false).await;
    bench.send(0x440, &[0; 8]);
    bench.run(2).await;
    assert_eq!(bench.warning(), "");
    bench.send(0x400, &[0; 8]);
    bench.run(2).await;
    assert!(bench.warning().contains("duplicate id"));
    bench.run(62).await;
    assert_eq!(bench.warning(), "");
}
