//! A CAN bus at the other end of a TCP connection.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::Mutex;

use crate::can::socketcand::{Splitter, parse_frame, send_message};
use crate::hal::{CanSocket, Frame, Pending, Received};

pub struct Remote {
    reader: Mutex<(BufReader<OwnedReadHalf>, Splitter)>,
    writer: Mutex<OwnedWriteHalf>,
}

impl Remote {
    pub async fn connect(address: &str, channel: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let (reader, writer) = stream.into_split();
        let remote = Self {
            reader: Mutex::new((BufReader::new(reader), Splitter::default())),
            writer: Mutex::new(writer),
        };
        remote.expect("hi").await?;
        for command in [&format!("< open {channel} >"), "< rawmode >"] {
            remote.write(command).await?;
            remote.expect("ok").await?;
        }
        Ok(remote)
    }

    async fn expect(&self, word: &str) -> io::Result<()> {
        match self.read().await?.trim() {
            message if message == word => Ok(()),
            other => Err(io::Error::other(format!("the server says {other:?}"))),
        }
    }

    async fn read(&self) -> io::Result<String> {
        let (reader, splitter) = &mut *self.reader.lock().await;
        loop {
            let byte = reader.read_u8().await.map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => io::Error::other("the server has hung up"),
                _ => error,
            })?;
            if let Some(message) = splitter.feed(byte) {
                return Ok(message);
            }
        }
    }

    async fn write(&self, message: &str) -> io::Result<()> {
        self.writer.lock().await.write_all(message.as_bytes()).await
    }
}

impl CanSocket for Remote {
    fn send(&self, frame: Frame) -> Pending<'_, ()> {
        Box::pin(async move { self.write(&send_message(&frame)).await })
    }

    fn receive(&self) -> Pending<'_, Received> {
        Box::pin(async {
            loop {
                if let Some(frame) = parse_frame(&self.read().await?) {
                    return Ok(Received::Frame(frame));
                }
            }
        })
    }
}
