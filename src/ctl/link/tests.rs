//! The tester against real servers, on a bus in memory and a paused clock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, broadcast, mpsc, watch};
use tokio::time::{Instant, sleep};

use super::tester::{LinkError, Tester};
use crate::api::{Asked, Reply, Request, Requester, View};
use crate::can::socketcand::{Splitter, parse_frame, send_message};
use crate::can::{Port, uds};
use crate::config::{self, Settings};
use crate::hal::{CanSocket, Frame, Id, Pending, Received};

#[derive(Clone)]
struct Bus(broadcast::Sender<(u64, Frame)>);

struct Node {
    bus: Bus,
    name: u64,
    inbox: Mutex<(broadcast::Receiver<(u64, Frame)>, usize)>,
    /// It misses the frames that it would have heard in these places.
    misses: &'static [usize],
}

impl CanSocket for Node {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        Box::pin(async move { self.bus.0.send((self.name, frame)).map(drop).map_err(|_| panic!()) })
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async {
            let (inbox, heard) = &mut *self.inbox.lock().await;
            loop {
                if let Ok((sender, frame)) = inbox.recv().await
                    && sender != self.name
                {
                    *heard += 1;
                    if !self.misses.contains(heard) {
                        return Ok(Received::Frame(frame));
                    }
                }
            }
        })
    }
}

impl Bus {
    fn new() -> Self {
        fastrand::seed(6);
        Self(broadcast::Sender::new(4096))
    }

    fn join(&self, misses: &'static [usize]) -> Box<dyn CanSocket> {
        let inbox = Mutex::new((self.0.subscribe(), 0));
        Box::new(Node { bus: self.clone(), name: fastrand::u64(..), inbox, misses })
    }

    async fn add_pack(&self, pack_id: u8) {
        let view = View::blank(&Arc::new(Settings { pack_id, ..config::reference() }));
        let (bus, ids) = (self.clone(), vec![uds::request_id(pack_id), uds::TO_ALL]);
        let port = Port::new("can0", ids, move |_| Ok(bus.join(&[])));
        let (asker, mut asked) = mpsc::channel::<Asked>(1);
        tokio::spawn(uds::serve(port, watch::channel(view).1, Requester(asker)));
        tokio::spawn(async move {
            while let Some((request, answer)) = asked.recv().await {
                answer.send(long_reply(pack_id, &request)).unwrap();
            }
        });
        sleep(Duration::from_millis(1)).await;
    }
}

/// Two blocks, even compressed.
fn long_reply(pack: u8, request: &Request) -> Reply {
    let mut random = fastrand::Rng::with_seed(pack.into());
    let noise: String = (0..7000).map(|_| random.alphanumeric()).collect();
    Reply::Done(format!("{request:?}{noise}"))
}

async fn assert_reads(tester: &Tester, pack: u8, request: &Request) {
    let line = tester.read(pack, serde_json::to_vec(request).unwrap()).await.unwrap();
    assert!(serde_json::from_slice::<Reply>(&line).unwrap() == long_reply(pack, request));
}

#[tokio::test(start_paused = true)]
async fn packs_and_duplicates_are_found() {
    let bus = Bus::new();
    let tester = Tester::new(bus.join(&[]));
    assert!(tester.find(None).await.unwrap().is_empty());
    for pack in [0, 2, 2, 3] {
        bus.add_pack(pack).await;
    }
    let other = Tester::new(bus.join(&[]));
    let (found, found_too) = tokio::join!(tester.find(None), other.find(Some(3)));
    assert_eq!(found.unwrap(), BTreeMap::from([(0, 1), (2, 2), (3, 1)]));
    assert_eq!(found_too.unwrap(), BTreeMap::from([(0, 1), (2, 2), (3, 1)]));
    assert_reads(&tester, 3, &Request::Status).await;
    assert!(matches!(tester.read(1, b"{}".into()).await, Err(LinkError::Silent)));
}

#[tokio::test(start_paused = true)]
async fn lost_frames_are_made_good() {
    let bus = Bus::new();
    bus.add_pack(0).await;
    assert_reads(&Tester::new(bus.join(&[1, 300])), 0, &Request::Status).await;
}

#[tokio::test(start_paused = true)]
async fn two_testers_take_turns_and_each_gets_its_own_answers() {
    let bus = Bus::new();
    bus.add_pack(0).await;
    let run = async |request: Request| {
        let tester = Tester::new(bus.join(&[]));
        for _ in 0..5 {
            assert_reads(&tester, 0, &request).await;
        }
    };
    tokio::join!(run(Request::Status), run(Request::Calibration));
}

#[tokio::test(start_paused = true)]
async fn a_babbling_node_neither_panics_nor_holds_the_tester() {
    let (bus, mut random) = (Bus::new(), fastrand::Rng::with_seed(7));
    let (tester, babbler) = (Tester::new(bus.join(&[])), bus.join(&[]));
    tokio::spawn(async move {
        let likely = [0x00, 0x01, 0x03, 0x07, 0x10, 0x21, 0x30, 0x38, 0x76, 0x78, 0x7f, 0xff];
        loop {
            let data = std::array::from_fn(|_| likely[random.usize(..likely.len())]);
            babbler.send(Frame::full(uds::reply_id(0), data)).await.unwrap();
            sleep(Duration::from_millis(10)).await;
        }
    });
    for _ in 0..3 {
        let start = Instant::now();
        assert!(tester.read(0, b"{}".into()).await.is_err());
        assert!(start.elapsed() < Duration::from_secs(300));
    }
}

#[test]
fn socketcand_text_is_that_of_the_reference_server() {
    let charger = Frame::full(Id::Extended(0x1806_e5f4), [0x02, 0x40, 0x00, 0xc8, 0, 0, 0, 0]);
    assert_eq!(send_message(&charger), "< send 1806E5F4 8 2 40 0 c8 0 0 0 0 >");
    assert_eq!(parse_frame(" frame 1806E5F4 12.500000 024000C800000000 "), Some(charger));
    assert_eq!(parse_frame(" frame 051 1.000000  "), Frame::new(Id::Standard(0x51), &[]));
    for text in ["error 040 1.0", "frame 123 1.0 0", "frame 123 1.0 aé0", "frame 800 1.0 00"] {
        assert_eq!(parse_frame(text), None, "{text}");
    }
}

#[test]
fn random_socketcand_text_neither_panics_nor_grows_the_client() {
    let long = "0".repeat(150);
    let words = ["< frame 7EC 1 ", "<", ">", ">", " ", "frame", "AA", "7", "é", "-1", &long];
    let (mut random, mut splitter) = (fastrand::Rng::with_seed(8), Splitter::default());
    let mut frames = 0;
    for _ in 0..50_000 {
        let bytes = words[random.usize(..words.len())].bytes();
        frames += bytes.filter_map(|byte| parse_frame(&splitter.feed(byte)?)).count();
        assert!(splitter.is_bounded());
    }
    assert!(frames > 100);
}
