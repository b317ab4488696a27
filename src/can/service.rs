//! The task that broadcasts and answers queries. Whatever the bus does, it only ever produces a warning.

use std::io;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::{Broadcaster, Port, uds};
use crate::api::{Requester, View};
use crate::hal::CanSocket;

/// The warning of a duplicate id ends this long after the other node's last frame.
pub(super) const TWIN_GONE_AFTER: Duration = Duration::from_secs(3);

pub struct CanService {
    pub interface: String,
    pub views: watch::Receiver<View>,
    pub requester: Requester,
    /// What is wrong with the bus, with the remedy.
    pub error: watch::Sender<Option<String>>,
}

impl CanService {
    /// Ends when the daemon does.
    pub async fn run(
        mut self,
        open: impl Fn(&str) -> io::Result<Box<dyn CanSocket>> + Clone + Send + Sync + 'static,
    ) {
        let settings = self.views.borrow().snapshot.settings.clone();
        let (interface, pack) = (&self.interface, settings.pack_id);
        let requests = Port::new(interface, vec![uds::request_id(pack), uds::TO_ALL], open.clone());
        let mut queries = JoinSet::new();
        queries.spawn(uds::serve(requests, self.views.clone(), self.requester));

        let (mut broadcaster, mut frames) = (Broadcaster::new(&settings), Vec::new());
        // A socket never hears itself, so whatever arrives here is another node's.
        let mut port = Port::new(interface, broadcaster.ids(), open);
        let mut twin_heard: Option<Instant> = None;
        let duplicate = format!(
            "CAN interface {interface}: duplicate id: another node sends the frames of pack {pack}; give each pack its own id under [pack]"
        );
        loop {
            tokio::select! {
                biased;
                changed = self.views.changed() => {
                    if changed.is_err() {
                        return;
                    }
                    frames.clear();
                    broadcaster.due(&self.views.borrow_and_update(), &mut frames);
                    port.send(&frames, settings.can.period).await;
                    twin_heard.take_if(|heard| heard.elapsed() >= TWIN_GONE_AFTER);
                    let error = twin_heard.map(|_| duplicate.as_str()).or(port.error());
                    self.error.send_replace(error.map(str::to_owned));
                }
                _ = port.receive() => twin_heard = Some(Instant::now()),
            }
        }
    }
}
