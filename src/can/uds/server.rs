//! The services. Most are answered straight from the view; the rest become a `Job` for the daemon.

use std::time::Duration;

use super::file::{BLOCK_BYTES, File, Order};
use super::identifiers::{self, ACTIVE_SESSION, RUN_NUMBER, Record};
use super::{POSITIVE, Refusal, Service, negative, trouble_codes};
use crate::api::{Request, View};
use crate::can::isotp::MAX_MESSAGE;
use crate::time::Uptime;

const DEFAULT_SESSION: u8 = 1;
const EXTENDED_SESSION: u8 = 3;
/// P2 of 1 s and P2* of 5 s. Testers hold us to P2 for a whole reply, however slow the bus.
const TIMES: [u8; 4] = [0x03, 0xe8, 0x01, 0xf4];
/// A session, or a file that nobody reads, lapses after this long without a request or a reply.
const LAPSE: Duration = Duration::from_secs(5);
const NO_POSITIVE_REPLY: u8 = 0x80;
const WRONG_LENGTH: Refusal = Refusal::IncorrectMessageLengthOrInvalidFormat;

#[derive(Debug, PartialEq)]
pub enum Action {
    Nothing,
    Reply(Vec<u8>),
    /// No other starts until `Server::finish` has its result.
    Start(Job),
}

#[derive(Debug, PartialEq)]
pub enum Job {
    Clear,
    Read(Request, Order),
}

#[derive(Default)]
pub struct Server {
    /// Tells this pack from another with the same id.
    run_number: u32,
    extended: bool,
    last_active: Uptime,
    /// The service whose job is under way.
    pending: Option<Service>,
    upload: Option<Upload>,
}

struct Upload {
    file: File,
    blocks_sent: usize,
}

impl Server {
    pub fn new(run_number: u32) -> Self {
        Self { run_number, ..Self::default() }
    }

    /// `to_all` says that the request was addressed to every node.
    pub fn answer(&mut self, request: &[u8], to_all: bool, view: &View, now: Uptime) -> Action {
        let Some((&service, arguments)) = request.split_first() else { return Action::Nothing };
        self.keep_alive(now);
        match self.dispatch(service, arguments, to_all, view) {
            Ok(action) => action,
            Err(
                Refusal::ServiceNotSupported
                | Refusal::SubFunctionNotSupported
                | Refusal::RequestOutOfRange,
            ) if to_all => Action::Nothing,
            Err(refusal) => Action::Reply(negative(service, refusal)),
        }
    }

    /// The tester is being served, so what has not lapsed yet does not lapse during a slow reply.
    pub fn keep_alive(&mut self, now: Uptime) {
        if now - self.last_active >= LAPSE {
            (self.extended, self.upload) = (false, None);
        }
        self.last_active = now;
    }

    /// The "response pending" reply, sent while a job is under way.
    pub fn still_pending(&self) -> Option<Vec<u8>> {
        Some(negative(self.pending? as u8, Refusal::RequestCorrectlyReceivedResponsePending))
    }

    /// The reply to the request that started the job.
    pub fn finish(
        &mut self,
        result: Result<Option<File>, Refusal>,
        now: Uptime,
    ) -> Option<Vec<u8>> {
        let service = self.pending.take()? as u8;
        self.last_active = now;
        Some(match result {
            Ok(None) => vec![service + POSITIVE],
            Ok(Some(file)) => {
                let reply = [vec![service + POSITIVE], file.offer()].concat();
                self.upload = Some(Upload { file, blocks_sent: 0 });
                reply
            }
            Err(refusal) => negative(service, refusal),
        })
    }

    fn dispatch(
        &mut self,
        number: u8,
        arguments: &[u8],
        to_all: bool,
        view: &View,
    ) -> Result<Action, Refusal> {
        let service = Service::try_from(number).map_err(|_| Refusal::ServiceNotSupported)?;
        let body = match service {
            Service::ReadDataByIdentifier => Some(self.read(arguments, view)?),
            Service::ReadDTCInformation => with_function(arguments, |function, rest| {
                trouble_codes::report(function, rest, view)
            })?,
            Service::TesterPresent => with_function(arguments, |function, rest| match function {
                0 => rest.is_empty().then(|| vec![0]).ok_or(WRONG_LENGTH),
                _ => Err(Refusal::SubFunctionNotSupported),
            })?,
            Service::DiagnosticSessionControl => {
                with_function(arguments, |session, rest| self.enter(session, rest))?
            }
            Service::ClearDiagnosticInformation => {
                may_clear(arguments, to_all, view)?;
                if !view.faults.is_empty() {
                    return self.start(service, Job::Clear);
                }
                Some(Vec::new())
            }
            _ if to_all => return Err(Refusal::ServiceNotSupported),
            Service::RequestFileTransfer => return self.start(service, read_job(arguments)?),
            Service::TransferData => Some(self.block(arguments)?),
            Service::RequestTransferExit => {
                self.upload.take().ok_or(Refusal::RequestSequenceError)?;
                Some(Vec::new())
            }
            _ => return Err(Refusal::ServiceNotSupported),
        };
        match body {
            None => Ok(Action::Nothing),
            Some(body) if body.len() >= MAX_MESSAGE => Err(Refusal::ResponseTooLong),
            Some(body) => Ok(Action::Reply([vec![number + POSITIVE], body].concat())),
        }
    }

    fn start(&mut self, service: Service, job: Job) -> Result<Action, Refusal> {
        if self.pending.is_some() {
            return Err(Refusal::BusyRepeatRequest);
        }
        (self.pending, self.upload) = (Some(service), None);
        Ok(Action::Start(job))
    }

    /// Both sessions offer the same. Many testers insist on entering one first.
    fn enter(&mut self, session: u8, rest: &[u8]) -> Result<Vec<u8>, Refusal> {
        match (session, rest) {
            (DEFAULT_SESSION | EXTENDED_SESSION, []) => {
                self.extended = session == EXTENDED_SESSION;
                Ok([&[session], &TIMES[..]].concat())
            }
            (DEFAULT_SESSION | EXTENDED_SESSION, _) => Err(WRONG_LENGTH),
            _ => Err(Refusal::SubFunctionNotSupported),
        }
    }

    /// Unknown identifiers are left out, unless all are unknown.
    fn read(&self, arguments: &[u8], view: &View) -> Result<Vec<u8>, Refusal> {
        let (asked @ [_, ..], []) = arguments.as_chunks() else { return Err(WRONG_LENGTH) };
        let mut out = Record::default();
        for identifier in asked {
            match u16::from_be_bytes(*identifier) {
                _ if out.0.len() >= MAX_MESSAGE => break,
                ACTIVE_SESSION => {
                    let session = if self.extended { EXTENDED_SESSION } else { DEFAULT_SESSION };
                    out.bytes(identifier).bytes([session]);
                }
                RUN_NUMBER => {
                    out.bytes(identifier).bytes(self.run_number.to_be_bytes());
                }
                other => identifiers::read(other, view, &mut out),
            }
        }
        if out.0.is_empty() { Err(Refusal::RequestOutOfRange) } else { Ok(out.0) }
    }

    /// The last block may be asked for again, in case it was lost.
    fn block(&mut self, arguments: &[u8]) -> Result<Vec<u8>, Refusal> {
        let &[counter] = arguments else { return Err(WRONG_LENGTH) };
        let upload = self.upload.as_mut().ok_or(Refusal::RequestSequenceError)?;
        let number = [upload.blocks_sent, upload.blocks_sent + 1]
            .into_iter()
            .find(|number| *number > 0 && *number as u8 == counter)
            .ok_or(Refusal::WrongBlockSequenceCounter)?;
        let mut blocks = upload.file.bytes.chunks(BLOCK_BYTES);
        let block = blocks.nth(number - 1).ok_or(Refusal::RequestSequenceError)?;
        upload.blocks_sent = number;
        Ok([&[counter], block].concat())
    }
}

/// For a service with a sub-function, whose top bit asks us to keep quiet unless we refuse.
fn with_function(
    arguments: &[u8],
    serve: impl FnOnce(u8, &[u8]) -> Result<Vec<u8>, Refusal>,
) -> Result<Option<Vec<u8>>, Refusal> {
    let (function, rest) = arguments.split_first().ok_or(WRONG_LENGTH)?;
    let body = serve(function & !NO_POSITIVE_REPLY, rest)?;
    Ok((function & NO_POSITIVE_REPLY == 0).then_some(body))
}

/// Clearing closes the relay, so a scan tool's "clear everything" to all nodes must never do it.
fn may_clear(group: &[u8], to_all: bool, view: &View) -> Result<(), Refusal> {
    match group {
        [_, _, _] if to_all || !view.settings().can.allow_clear => {
            Err(Refusal::ConditionsNotCorrect)
        }
        [0xff, 0xff, 0xff] => Ok(()),
        [_, _, _] => Err(Refusal::RequestOutOfRange),
        _ => Err(WRONG_LENGTH),
    }
}

fn read_job(arguments: &[u8]) -> Result<Job, Refusal> {
    let order = Order::parse(arguments)?;
    match serde_json::from_slice::<Request>(&order.name) {
        Ok(request) if request.is_read_only() => Ok(Job::Read(request, order)),
        Ok(_) => Err(Refusal::SecurityAccessDenied),
        Err(_) => Err(Refusal::RequestOutOfRange),
    }
}
