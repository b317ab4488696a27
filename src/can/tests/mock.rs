//! The CAN task on a bus that a test controls, with tokio's clock paused.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::sync::{broadcast, mpsc, watch};
use tokio::time::sleep;

use crate::api::{Asked, Requester, View};
use crate::can::sender_tasks::SenderTasks;
use crate::can::service::CanService;
use crate::channel::{Quality, Reading};
use crate::config::Settings;
use crate::hal::{CanSocket, Frame, Id, Pending, Received};
use crate::protection::State;

pub const PERIOD: Duration = Duration::from_millis(50);

/// A ready pack in which only these channels are known.
pub fn view_of(settings: Settings, values: &[(&str, f64)]) -> View {
    let mut view = View::blank(&Arc::new(settings));
    view.snapshot.state = State::Ready;
    values.iter().for_each(|(name, value)| set(&mut view, name, *value));
    view
}

pub fn set(view: &mut View, name: &str, value: f64) {
    let id = view.settings().channels.find(name).unwrap();
    view.snapshot.readings[id.0] =
        Reading { quality: Quality::Good, value, raw: value, ..Reading::default() };
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Condition {
    #[default]
    Sound,
    Absent,
    Down,
    /// A send fails at once.
    QueueFull,
    /// A send waits.
    Unacknowledged,
}

#[derive(Default)]
pub struct Wire {
    pub condition: Condition,
    pub sent: Vec<Frame>,
}

struct Socket {
    wire: Arc<Mutex<Wire>>,
    inbox: tokio::sync::Mutex<broadcast::Receiver<Frame>>,
}

impl CanSocket for Socket {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        Box::pin(async move {
            while self.wire.lock().unwrap().condition == Condition::Unacknowledged {
                sleep(Duration::from_millis(1)).await;
            }
            let mut wire = self.wire.lock().unwrap();
            let errno = match wire.condition {
                Condition::Absent => libc::ENODEV,
                Condition::Down => libc::ENETDOWN,
                Condition::QueueFull => libc::ENOBUFS,
                Condition::Sound | Condition::Unacknowledged => {
                    wire.sent.push(frame);
                    return Ok(());
                }
            };
            Err(io::Error::from_raw_os_error(errno))
        })
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async {
            loop {
                if let Ok(frame) = self.inbox.lock().await.recv().await {
                    return Ok(Received::Frame(frame));
                }
            }
        })
    }
}

pub struct Bench {
    wire: Arc<Mutex<Wire>>,
    others: broadcast::Sender<Frame>,
    error: watch::Receiver<Option<String>>,
    pub senders: SenderTasks,
    pub views: watch::Sender<View>,
    pub asked: mpsc::Receiver<Asked>,
}

impl Bench {
    pub fn start(view: View, condition: Condition) -> Self {
        let wire = Arc::new(Mutex::new(Wire { condition, sent: Vec::new() }));
        let (others, views) = (broadcast::Sender::new(4096), watch::Sender::new(view));
        let ((reporter, error), (asker, asked)) = (watch::channel(None), mpsc::channel(16));
        let service = CanService {
            interface: "can0".into(),
            views: views.subscribe(),
            requester: Requester(asker),
            error: reporter,
        };
        let (shared, bus) = (wire.clone(), others.clone());
        let open = move |_: &str| -> io::Result<Box<dyn CanSocket>> {
            if shared.lock().unwrap().condition == Condition::Absent {
                return Err(io::Error::from_raw_os_error(libc::ENODEV));
            }
            Ok(Box::new(Socket { wire: shared.clone(), inbox: bus.subscribe().into() }) as _)
        };
        let senders = SenderTasks::start(&views.subscribe(), open.clone());
        tokio::spawn(service.run(open));
        Self { wire, others, error, senders, views, asked }
    }

    pub fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap()
    }

    /// As another node.
    pub fn send(&self, id: u16, data: &[u8]) {
        self.others.send(Frame::new(Id::Standard(id), data).unwrap()).unwrap();
    }

    /// Publishes a view in each period, as the hub does.
    pub async fn run(&self, periods: usize) {
        for _ in 0..periods {
            self.views.send_modify(|view| view.snapshot.at = view.snapshot.at + PERIOD);
            sleep(PERIOD).await;
        }
    }

    /// Removes what was sent with this id, and gives its data.
    pub fn take(&self, id: u16) -> Vec<Vec<u8>> {
        let sent = &mut self.wire().sent;
        let taken = sent.extract_if(.., |frame| frame.id == Id::Standard(id));
        taken.map(|frame| frame.data().to_vec()).collect()
    }

    pub fn warning(&self) -> String {
        self.error.borrow().clone().unwrap_or_default()
    }
}
