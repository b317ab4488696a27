//! The control socket, from the client's side.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Link, unexpected_reply};
use crate::api::socket_path::with_short;
use crate::api::{Reply, Request};
use crate::cli::{Failure, Outcome};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY: u64 = 64 << 20;

pub struct SocketLink {
    path: PathBuf,
    stream: BufReader<UnixStream>,
}

impl SocketLink {
    pub fn connect(path: &Path) -> Outcome<Self> {
        let connect = || {
            let stream = with_short(path, |path| UnixStream::connect(path))?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            stream.set_write_timeout(Some(TIMEOUT))?;
            Ok(Self { path: path.to_owned(), stream: BufReader::new(stream) })
        };
        connect().map_err(|error| unreachable(path, &error))
    }

    fn talk(&mut self, request: &Request) -> io::Result<Vec<u8>> {
        let mut line = serde_json::to_vec(request)?;
        line.push(b'\n');
        self.stream.get_mut().write_all(&line)?;
        line.clear();
        match (&mut self.stream).take(MAX_REPLY).read_until(b'\n', &mut line)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(line),
        }
    }
}

impl Link for SocketLink {
    fn exchange(&mut self, request: &Request) -> Outcome<Reply> {
        let line = self.talk(request).map_err(|error| unreachable(&self.path, &error))?;
        serde_json::from_slice(&line).map_err(|_| unexpected_reply())
    }
}

fn unreachable(path: &Path, error: &io::Error) -> Failure {
    let remedy = match error.kind() {
        io::ErrorKind::PermissionDenied => "use sudo, or join the packd group",
        _ => {
            "see `systemctl status packd`; for a simulator, give --socket DIR/packd.sock with the folder of its --state"
        }
    };
    Failure::Failed(format!("no pack answers at {}: {error}; {remedy}", path.display()))
}
