//! Joins the server to the bus, the clock and the daemon. It shares a thread with the hub, so it does
//! one frame at a time, and one job at a time.

use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{Instant, sleep_until, timeout};

use super::file::File;
use super::server::{Action, Job, Server};
use super::{Refusal, TO_ALL, negative, reply_id};
use crate::api::{Reply, Request, Requester, View};
use crate::can::isotp::Transport;
use crate::can::{Port, load};
use crate::hal::Frame;
use crate::time::Uptime;

const FIRST_PENDING_AFTER: Duration = Duration::from_millis(40);
const PENDING_EVERY: Duration = Duration::from_secs(2);
/// Testers allow P2, 1 s, for a whole reply. One that may take longer than this is announced as
/// pending, which gives it P2*.
const MAX_UNANNOUNCED: Duration = Duration::from_millis(800);
const MAX_JOB: Duration = Duration::from_secs(10);
/// A job waits this long after the last, or as long as that one took.
const MIN_REST: Duration = Duration::from_millis(10);
const MAX_REST: Duration = Duration::from_millis(500);
/// Our replies lose to nearly every other frame on the bus, so they may have to wait.
const SEND_WITHIN: Duration = Duration::from_millis(500);
/// A long reply sends no more frames than this at once, and then takes half of the bus at most.
const BURST: u32 = 8;

type Finished = (Result<Option<File>, Refusal>, Duration);

struct Task {
    views: watch::Receiver<View>,
    requester: Requester,
    epoch: Instant,
    transport: Transport,
    server: Server,
    job: JoinSet<Finished>,
    next_job: Instant,
    next_pending: Uptime,
    /// When the frames sent so far are paid for, at the pace that leaves the bus half free.
    paid_at: Uptime,
    pace: Duration,
}

/// Never ends by itself. `port` receives this pack's requests, and those to all.
pub async fn serve(mut port: Port, views: watch::Receiver<View>, requester: Requester) {
    let settings = views.borrow().snapshot.settings.clone();
    let mut task = Task {
        views,
        requester,
        epoch: Instant::now(),
        transport: Transport::for_server(),
        server: Server::new(fastrand::u32(..)),
        job: JoinSet::new(),
        next_job: Instant::now(),
        next_pending: Uptime::NEVER,
        paid_at: Uptime::ZERO,
        pace: 2 * load::frame_time(8, settings.can.bitrate),
    };
    loop {
        while let Some(data) = task.next_frame() {
            if !port.send(&[Frame::full(reply_id(settings.pack_id), data)], SEND_WITHIN).await {
                task.transport.abandon();
            }
        }
        let wake = task.due().map(|due| task.epoch + due.as_duration());
        tokio::select! {
            biased;
            Some(finished) = task.job.join_next(), if !task.transport.is_sending() => {
                task.finish(finished.unwrap_or((Err(Refusal::GeneralReject), Duration::ZERO)));
            }
            frame = port.receive() => task.hear(&frame),
            () = sleep_until(wake.unwrap_or(task.epoch)), if wake.is_some() => {}
        }
    }
}

impl Task {
    fn now(&self) -> Uptime {
        Uptime::ZERO + self.epoch.elapsed()
    }

    fn may_send_at(&self) -> Uptime {
        Uptime::ZERO + self.paid_at.as_duration().saturating_sub(BURST * self.pace)
    }

    fn due(&self) -> Option<Uptime> {
        let pending = !self.job.is_empty() && !self.transport.is_sending();
        let due = self.transport.due().into_iter().chain(pending.then_some(self.next_pending));
        Some(due.min()?.max(self.may_send_at()))
    }

    fn next_frame(&mut self) -> Option<[u8; 8]> {
        let now = self.now();
        if now < self.may_send_at() {
            return None;
        }
        if now >= self.next_pending
            && !self.transport.is_sending()
            && let Some(reply) = self.server.still_pending()
        {
            self.next_pending = now + PENDING_EVERY;
            self.transport.send(reply);
        }
        let frame = self.transport.poll(now)?;
        self.server.keep_alive(now);
        self.paid_at = self.paid_at.max(now) + self.pace;
        Some(frame)
    }

    fn hear(&mut self, frame: &Frame) {
        let (now, to_all) = (self.now(), frame.id == TO_ALL);
        // A request to all is a single frame, and does not break into another tester's exchange.
        let request = match to_all {
            true if self.transport.is_sending() || self.transport.is_receiving() => None,
            true => Transport::default().receive(frame.data(), now),
            false => self.transport.receive(frame.data(), now),
        };
        let Some(request) = request else { return };
        let action = self.server.answer(&request, to_all, &self.views.borrow(), now);
        match action {
            Action::Nothing => {}
            Action::Reply(reply) => {
                let slow = self.transport.time_to_send(reply.len(), self.pace) > MAX_UNANNOUNCED;
                self.transport.send(reply);
                if let Some(&service) = request.first().filter(|_| slow) {
                    let pending = Refusal::RequestCorrectlyReceivedResponsePending;
                    self.transport.precede_with(&negative(service, pending));
                }
            }
            Action::Start(job) => {
                self.transport.abandon();
                self.next_pending = now + FIRST_PENDING_AFTER;
                self.job.spawn(work(job, self.requester.clone(), self.next_job));
            }
        }
    }

    fn finish(&mut self, (result, took): Finished) {
        self.next_job = Instant::now() + took.max(MIN_REST).min(MAX_REST);
        if let Some(reply) = self.server.finish(result, self.now()) {
            self.transport.send(reply);
        }
    }
}

async fn work(job: Job, requester: Requester, start: Instant) -> Finished {
    sleep_until(start).await;
    let started = Instant::now();
    let ask = async |request| {
        timeout(MAX_JOB, requester.ask(request))
            .await
            .unwrap_or_else(|_| Reply::Refused("packd is busy; try again".into()))
    };
    let result = match job {
        Job::Clear => match ask(Request::Reset).await {
            Reply::Done(_) => {
                tracing::warn!("that reset came over CAN, as allow_clear permits");
                Ok(None)
            }
            _ => Err(Refusal::FailurePreventsExecutionOfRequestedAction),
        },
        Job::Read(request, order) => {
            let reply = ask(request).await;
            let file = spawn_blocking(move || order.fill(&reply)).await;
            file.unwrap_or(Err(Refusal::GeneralReject)).map(Some)
        }
    };
    (result, started.elapsed())
}
