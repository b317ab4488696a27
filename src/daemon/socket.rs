//! The control socket. A client that is slow, silent or rude holds up only itself.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::unix::{ReadHalf, WriteHalf};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use crate::api::socket_path::with_short;
use crate::api::{Reply, Requester};

const MAX_CLIENTS: usize = 32;
/// Bytes, with the line's end.
const MAX_REQUEST: u64 = 64 * 1024;
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

pub struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
}

impl ControlSocket {
    pub fn bind(path: &Path) -> io::Result<Self> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        if with_short(path, |path| std::os::unix::net::UnixStream::connect(path)).is_ok() {
            return Err(io::Error::other("another packd answers there"));
        }
        if fs::symlink_metadata(path).is_ok_and(|left| left.file_type().is_socket()) {
            fs::remove_file(path)?;
        }
        let listener = with_short(path, |path| UnixListener::bind(path))?;
        // Whoever can use it can reset the pack: only its owner and group.
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        Ok(Self { listener, path: path.to_owned() })
    }

    pub async fn serve(self, requester: Requester) {
        let mut clients = JoinSet::new();
        let mut oldest_first: Vec<AbortHandle> = Vec::new();
        loop {
            let Ok((stream, _)) = self.listener.accept().await else {
                // Out of descriptors, most likely.
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            while clients.try_join_next().is_some() {}
            oldest_first.retain(|client| !client.is_finished());
            // The person who has just come to reset the pack matters more than a forgotten script.
            if oldest_first.len() >= MAX_CLIENTS {
                oldest_first.remove(0).abort();
            }
            oldest_first.push(clients.spawn(converse(stream, requester.clone())));
        }
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

async fn converse(mut stream: UnixStream, requester: Requester) -> io::Result<()> {
    let (reader, mut writer) = stream.split();
    let mut reader = BufReader::new(reader);
    loop {
        let mut line = read_line(&mut reader).await?;
        if is_cut_short(&line) {
            let refusal = format!(
                "the request is longer than the limit of {} KiB; ask for less at a time",
                MAX_REQUEST / 1024
            );
            answer(&mut writer, &Reply::Refused(refusal)).await?;
            // Hanging up now would break the client's write before it had read the refusal.
            while is_cut_short(&line) {
                line = read_line(&mut reader).await?;
            }
            continue;
        }
        if line.last() != Some(&b'\n') {
            return Ok(());
        }
        let reply = match serde_json::from_slice(&line) {
            Ok(request) => requester.ask(request).await,
            Err(error) => Reply::Refused(format!(
                "packd {} does not understand this request: {error}",
                env!("CARGO_PKG_VERSION")
            )),
        };
        answer(&mut writer, &reply).await?;
    }
}

async fn read_line(reader: &mut BufReader<ReadHalf<'_>>) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    reader.take(MAX_REQUEST).read_until(b'\n', &mut line).await?;
    Ok(line)
}

fn is_cut_short(line: &[u8]) -> bool {
    line.len() as u64 == MAX_REQUEST && line.last() != Some(&b'\n')
}

async fn answer(writer: &mut WriteHalf<'_>, reply: &Reply) -> io::Result<()> {
    let mut text = serde_json::to_vec(reply)?;
    text.push(b'\n');
    timeout(WRITE_TIMEOUT, writer.write_all(&text)).await?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_request_past_the_limit_is_refused_once_and_the_next_is_read() {
        let (mut client, server) = UnixStream::pair().unwrap();
        tokio::spawn(converse(server, Requester(tokio::sync::mpsc::channel(1).0)));
        for length in [65_535, 65_536, 1_000_000, 1] {
            client.write_all(format!("{}\n", "x".repeat(length)).as_bytes()).await.unwrap();
        }
        client.shutdown().await.unwrap();
        let mut replies = String::new();
        client.read_to_string(&mut replies).await.unwrap();
        let too_long: Vec<_> = replies.lines().map(|line| line.contains("64 KiB")).collect();
        assert_eq!(too_long, [false, true, true, false], "{replies}");
    }
}
