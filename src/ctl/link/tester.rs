//! The tester's side of UDS. Testers share one pair of ids for each pack, so this one waits its turn,
//! and tries again if it is interrupted.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::can::isotp::{SERVER_BLOCK, Transport};
use crate::can::port::send_when_room;
use crate::can::uds::file::{Order, offered_length};
use crate::can::uds::identifiers::RUN_NUMBER;
use crate::can::uds::{NEGATIVE, POSITIVE, Refusal, Service, TO_ALL, reply_id, request_id};
use crate::config::MAX_PACKS;
use crate::hal::{CanSocket, Frame, Received, UNHEARD};
use crate::time::Uptime;

const ROLL_CALL: Duration = Duration::from_millis(150);
const ROLL_CALLS: usize = 10;
const MAX_TWINS: usize = 16;
/// How long the pack may take to start a reply, and the interface to take a frame.
const TIMEOUT: Duration = Duration::from_secs(1);
/// P2*: the wait after each "response pending".
const PENDING_TIMEOUT: Duration = Duration::from_secs(5);
/// For one request and its reply, whatever keeps coming.
const MAX_EXCHANGE: Duration = Duration::from_secs(20);
const MAX_WAIT_FOR_TURN: Duration = Duration::from_secs(3);
/// Between frames, once a pack has asked for more at once than a transmit queue holds, as an older
/// packd does: a frame's time on a half-busy bus of 125 kbit/s. Nothing tells when socketcand's queue is full.
const BURST_GAP: Duration = Duration::from_millis(2);
const MAX_SILENCES: usize = 3;
const MAX_TRIES: usize = 12;

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("{0}")]
    Bus(#[from] io::Error),
    #[error("it has stopped answering; check the cable, and that packd runs")]
    Silent,
    #[error(
        "its replies keep being interrupted; stop other testers that query it, and check the wiring"
    )]
    Interrupted,
    #[error("the request is too long for CAN; choose fewer channels, or use a pattern with *")]
    TooLong,
    #[error(
        "it refuses with UDS code {0:#04x}; check that packd and packctl have the same version"
    )]
    Refused(u8),
}

pub struct Tester {
    socket: Box<dyn CanSocket>,
    epoch: Instant,
}

impl Tester {
    pub fn new(socket: Box<dyn CanSocket>) -> Self {
        Self { socket, epoch: Instant::now() }
    }

    /// How many packs answer to each id. Keeps asking for a while if `wanted`, or any, is missing.
    pub async fn find(&self, wanted: Option<u8>) -> io::Result<BTreeMap<u8, usize>> {
        let mut found = BTreeMap::new();
        for _ in 0..ROLL_CALLS {
            found = self.roll_call().await?;
            if wanted.map_or(!found.is_empty(), |pack| found.contains_key(&pack)) {
                break;
            }
        }
        Ok(found)
    }

    async fn roll_call(&self) -> io::Result<BTreeMap<u8, usize>> {
        let [high, low] = RUN_NUMBER.to_be_bytes();
        let read = Service::ReadDataByIdentifier as u8;
        self.send(Frame::full(TO_ALL, [3, read, high, low, 0xaa, 0xaa, 0xaa, 0xaa])).await?;
        let deadline = Instant::now() + ROLL_CALL;
        let mut runs = BTreeMap::<u8, BTreeSet<Vec<u8>>>::new();
        while let Some(frame) = self.receive_until(deadline).await? {
            // A pack in the middle of a reply to another tester ignores the call, but is there.
            if let Some(pack) = (0..MAX_PACKS).find(|pack| reply_id(*pack) == frame.id) {
                let numbers = runs.entry(pack).or_default();
                let number = frame.data().strip_prefix(&[7, read + POSITIVE, high, low]);
                let number = number.filter(|_| numbers.len() < MAX_TWINS);
                numbers.extend(number.map(Vec::from));
            }
        }
        Ok(runs.into_iter().map(|(pack, numbers)| (pack, numbers.len().max(1))).collect())
    }

    /// The daemon's reply to a request, each as JSON.
    pub async fn read(&self, pack: u8, request: Vec<u8>) -> Result<Vec<u8>, LinkError> {
        let order = Order::compressed(request);
        self.persist(pack, async || self.download(pack, &order).await).await
    }

    pub async fn clear(&self, pack: u8) -> Result<(), LinkError> {
        let request = [Service::ClearDiagnosticInformation as u8, 0xff, 0xff, 0xff];
        self.persist(pack, async || self.exchange(pack, &request).await.map(drop)).await
    }

    async fn persist<T>(
        &self,
        pack: u8,
        attempt: impl AsyncFn() -> Result<T, LinkError>,
    ) -> Result<T, LinkError> {
        let (mut silences, mut quiet) = (0, Duration::ZERO);
        for _ in 0..MAX_TRIES {
            self.wait_for_turn(pack, quiet).await?;
            match attempt().await {
                Err(LinkError::Silent) if silences + 1 < MAX_SILENCES => silences += 1,
                Err(LinkError::Interrupted) => {}
                result => return result,
            }
            quiet = turn_gap();
        }
        Err(LinkError::Interrupted)
    }

    /// Drops what came while we were not listening, then waits until nobody has talked for `quiet`.
    async fn wait_for_turn(&self, pack: u8, mut quiet: Duration) -> io::Result<()> {
        let give_up = Instant::now() + MAX_WAIT_FOR_TURN;
        let mut deadline = Instant::now() + quiet;
        while let Some(frame) = self.receive_until(deadline).await?
            && Instant::now() < give_up
        {
            if frame.id == request_id(pack) || frame.id == reply_id(pack) {
                quiet = if quiet.is_zero() { turn_gap() } else { quiet };
                deadline = Instant::now() + quiet;
            }
        }
        Ok(())
    }

    async fn download(&self, pack: u8, order: &Order) -> Result<Vec<u8>, LinkError> {
        let offer = self.exchange(pack, &order.request().ok_or(LinkError::TooLong)?).await?;
        let length = offered_length(&offer).ok_or(LinkError::Interrupted)?;
        let (mut bytes, mut counter) = (Vec::new(), 0_u8);
        while bytes.len() < length {
            counter = counter.wrapping_add(1);
            let reply = self.exchange(pack, &[Service::TransferData as u8, counter]).await?;
            match reply.split_first() {
                Some((echo, block @ [_, ..])) if *echo == counter => bytes.extend(block),
                _ => return Err(LinkError::Interrupted),
            }
        }
        let reply = order.reply_in(&bytes).ok_or(LinkError::Interrupted)?;
        // The file is whole, whatever becomes of this.
        let _ = self.exchange(pack, &[Service::RequestTransferExit as u8]).await;
        Ok(reply)
    }

    /// The positive reply, after its service byte.
    async fn exchange(&self, pack: u8, request: &[u8]) -> Result<Vec<u8>, LinkError> {
        let service = request.first().copied().unwrap_or_default();
        let mut transport = Transport::default();
        transport.send(request.to_vec());
        let give_up = Instant::now() + MAX_EXCHANGE;
        let mut deadline = Instant::now() + TIMEOUT;
        loop {
            let mut burst = 0_u8;
            while let Some(data) = transport.poll(self.now()) {
                burst = burst.saturating_add(1);
                if burst > SERVER_BLOCK {
                    sleep(BURST_GAP).await;
                }
                self.send(Frame::full(request_id(pack), data)).await?;
                deadline = Instant::now() + TIMEOUT;
            }
            let due = transport.due().map_or(deadline, |due| self.epoch + due.as_duration());
            let frame = self.receive_until(due.min(deadline)).await?;
            if Instant::now() >= give_up {
                return Err(LinkError::Silent);
            }
            let reply = match frame {
                // Another tester. Its flow control would upset ours, and its request ends our reply.
                Some(frame) if frame.id == request_id(pack) && !is_keep_alive(&frame) => {
                    return Err(LinkError::Interrupted);
                }
                Some(frame) if frame.id == reply_id(pack) => {
                    deadline = deadline.max(Instant::now() + TIMEOUT);
                    transport.receive(frame.data(), self.now())
                }
                _ if Instant::now() >= deadline => return Err(LinkError::Silent),
                _ => None,
            };
            match reply.as_deref() {
                Some([first, body @ ..]) if *first == service + POSITIVE => {
                    return Ok(body.to_vec());
                }
                Some(&[NEGATIVE, refused, code]) if refused == service => match code.try_into() {
                    Ok(Refusal::RequestCorrectlyReceivedResponsePending) => {
                        deadline = Instant::now() + PENDING_TIMEOUT;
                    }
                    Ok(
                        Refusal::BusyRepeatRequest
                        | Refusal::RequestSequenceError
                        | Refusal::WrongBlockSequenceCounter,
                    ) => return Err(LinkError::Interrupted),
                    _ => return Err(LinkError::Refused(code)),
                },
                _ => {}
            }
        }
    }

    fn now(&self) -> Uptime {
        Uptime::ZERO + self.epoch.elapsed()
    }

    async fn send(&self, frame: Frame) -> io::Result<()> {
        let sent = timeout(TIMEOUT, send_when_room(self.socket.as_ref(), frame)).await;
        sent.map_err(|_| io::Error::other(UNHEARD))?
    }

    /// `None` once the deadline has passed and nothing is waiting.
    async fn receive_until(&self, deadline: Instant) -> io::Result<Option<Frame>> {
        while let Ok(received) = timeout_at(deadline, self.socket.receive()).await {
            if let Received::Frame(frame) = received? {
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }
}

/// Random, so that two testers do not start together again.
fn turn_gap() -> Duration {
    Duration::from_millis(fastrand::u64(50..150))
}

fn is_keep_alive(frame: &Frame) -> bool {
    frame.data().starts_with(&[2, Service::TesterPresent as u8, 0x80])
}
