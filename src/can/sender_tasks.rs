//! Runs the senders in real time, a task and a socket for each.

use std::io;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::Port;
use super::sender::{Sender, senders};
use crate::api::View;
use crate::hal::CanSocket;
use crate::management::ChargerReport;
use crate::time::Uptime;

const SEND_TIMEOUT: Duration = Duration::from_millis(200);
/// A view is stale when the next is this much later than the control period.
const VIEW_TIMEOUT: Duration = Duration::from_millis(500);

/// What a task has for the hub.
#[derive(Clone, Debug, Default)]
struct News {
    /// Since the hub last took it.
    report: Option<ChargerReport>,
    error: Option<String>,
}

pub struct SenderTasks {
    tasks: JoinSet<()>,
    news: Vec<watch::Sender<News>>,
    /// The tasks end when this is dropped.
    running: watch::Sender<()>,
}

impl SenderTasks {
    pub fn start(
        views: &watch::Receiver<View>,
        open: impl Fn(&str) -> io::Result<Box<dyn CanSocket>> + Clone + Send + Sync + 'static,
    ) -> Self {
        let (mut tasks, running) = (JoinSet::new(), watch::Sender::new(()));
        let settings = views.borrow().snapshot.settings.clone();
        let start = |(interface, sender): (String, Box<dyn Sender>)| {
            let port = Port::new(&interface, sender.ids(), open.clone());
            let news = watch::Sender::new(News::default());
            tasks.spawn(run(sender, port, views.clone(), news.clone(), running.subscribe()));
            news
        };
        let news = senders(&settings).into_iter().map(start).collect();
        Self { tasks, news, running }
    }

    pub fn take_report(&self) -> Option<ChargerReport> {
        let mut report = None;
        for news in &self.news {
            news.send_modify(|news| report = news.report.take().or(report));
        }
        report
    }

    /// What is wrong with a bus, with the remedy.
    pub fn error(&self) -> Option<String> {
        self.news.iter().find_map(|news| news.borrow().error.clone())
    }

    /// Returns once each has said its last, or has given up on its bus.
    pub async fn finish(&mut self) {
        self.running = watch::Sender::new(());
        while self.tasks.join_next().await.is_some() {}
    }
}

async fn run(
    mut sender: Box<dyn Sender>,
    mut port: Port,
    mut views: watch::Receiver<View>,
    news: watch::Sender<News>,
    mut running: watch::Receiver<()>,
) {
    let view_lasts = views.borrow().settings().rules.timing.period + VIEW_TIMEOUT;
    // When the last view came, by the daemon's clock and by tokio's.
    let mut seen: Option<(Uptime, Instant)> = None;
    let (mut frames, mut fresh, mut ended) = (Vec::new(), false, false);
    while !ended {
        let stale_at = seen.filter(|_| fresh).map(|(_, instant)| instant + view_lasts);
        let due_at = seen.zip(sender.next_due()).map(|((at, instant), due)| instant + (due - at));
        let wake_at = stale_at.into_iter().chain(due_at).min();
        let mut received = None;
        tokio::select! {
            biased;
            changed = views.changed() => {
                ended = changed.is_err();
                seen = Some((views.borrow_and_update().snapshot.at, Instant::now()));
            }
            _ = running.changed() => ended = true,
            () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
            frame = port.receive() => received = Some(frame),
        }
        let now = seen.map_or(Uptime::ZERO, |(at, instant)| at + instant.elapsed());
        fresh = !ended && seen.is_some_and(|(_, instant)| instant.elapsed() < view_lasts);
        let report = received.and_then(|frame| sender.receive(&frame, now));
        news.send_modify(|news| news.report = report.or(news.report));
        frames.clear();
        sender.due(fresh.then(|| views.borrow()).as_deref(), now, &mut frames);
        if !frames.is_empty() {
            port.send(&frames, SEND_TIMEOUT).await;
        }
        let error = sender.warning(now).or_else(|| port.error().map(str::to_owned));
        news.send_modify(|news| news.error = error);
    }
}
