//! The thread that answers questions about the database, one at a time.

use std::io;

use tokio::sync::mpsc;

use super::Hub;
use super::hub::requests::Answer;
use crate::api::Reply;
use crate::api::stored::Query;
use crate::store::read::{Present, Reader};

const MAX_WAITING: usize = 8;

pub struct QueryWorker(mpsc::Sender<(Query, Present, Answer)>);

impl QueryWorker {
    pub fn start(mut reader: Reader) -> io::Result<Self> {
        let (asker, mut asked) = mpsc::channel::<(Query, Present, Answer)>(MAX_WAITING);
        let runtime = tokio::runtime::Builder::new_current_thread().build()?;
        std::thread::Builder::new().name("read".into()).spawn(move || {
            while let Some((query, present, answer)) = asked.blocking_recv() {
                if !answer.is_closed() {
                    let _ = answer.send(runtime.block_on(reader.reply(&query, Some(present))));
                }
            }
        })?;
        Ok(Self(asker))
    }

    pub fn ask(&self, hub: &Hub, query: Query, answer: Answer) {
        if let Err(refused) = self.0.try_send((query, hub.present(), answer)) {
            let (.., answer) = refused.into_inner();
            let _ = answer.send(Reply::Refused("packd's disk is busy; try again".into()));
        }
    }
}

impl Hub {
    pub fn present(&self) -> Present {
        Present::new(self.view(), self.recorder.last_load())
    }
}
