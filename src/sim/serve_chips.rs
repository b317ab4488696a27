//! `--serve-chips`: only the pack and its chips, for a real `packd` whose bus calls are sent here.
//!
//! One line of text asks, and one answers. docs/simulator.md lists the requests.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use embedded_hal::i2c::Operation;

use super::can_bus::Node;
use super::plant::Probe;
use super::plant::contactors::CarLine;
use super::report::Truth;
use super::scenario::Effect;
use super::wire::Transfer;
use super::world::{SharedWorld, World};
use crate::cli::{self, Failure, Outcome};
use crate::config::Settings;
use crate::hal::{BusError, Id};
use crate::protection::contactors::Contactor;
use crate::time::{Clock, SystemClock};
use crate::units::Amps;

const MAX_LINE: u64 = 32 * 1024;
const MAX_READ: usize = 8192;
const MAX_CLIENTS: usize = 256;

struct Server {
    settings: Arc<Settings>,
    world: SharedWorld,
    clock: SystemClock,
    /// Hears what the emulated devices send.
    can: Node,
}

/// Serves from threads of its own, for as long as the process lives.
pub fn start(path: &Path, settings: Arc<Settings>, world: SharedWorld) -> Outcome {
    if std::fs::symlink_metadata(path).is_ok_and(|left| left.file_type().is_socket()) {
        std::fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path).map_err(|error| {
        Failure::Input(format!("cannot listen at {}: {error}; check that path", path.display()))
    })?;
    world.lock().set_pin(true);
    let can = world.lock().can.join();
    let server = Arc::new(Server { settings, world, clock: SystemClock::start(), can });
    thread::Builder::new().spawn(move || {
        for stream in
            listener.incoming().flatten().filter(|_| Arc::strong_count(&server) <= MAX_CLIENTS)
        {
            let server = server.clone();
            let _ = thread::Builder::new().spawn(move || server.converse(&stream));
        }
    })?;
    Ok(())
}

impl Server {
    fn converse(&self, mut stream: &UnixStream) -> io::Result<()> {
        let mut reader = BufReader::new(stream);
        loop {
            let mut line = String::new();
            (&mut reader).take(MAX_LINE).read_line(&mut line)?;
            if !line.ends_with('\n') {
                return Ok(());
            }
            let words: Vec<&str> = line.split_ascii_whitespace().collect();
            let (mut on_the_wire, mut world) = (Duration::ZERO, self.world.at(self.clock.now()));
            let (began, reply) =
                (world.pack.now, self.answer(&words, &mut world, &mut on_the_wire));
            drop(world);
            // The AMS boards and `packd probe` notice how long an I2C transfer takes.
            self.clock.sleep(began + on_the_wire - self.clock.now());
            stream.write_all(
                (reply.unwrap_or_else(|| format!("err {}", libc::EINVAL)) + "\n").as_bytes(),
            )?;
        }
    }

    fn answer(&self, words: &[&str], world: &mut World, time: &mut Duration) -> Option<String> {
        match *words {
            ["i2c", bus, address, ref operations @ ..] => {
                return i2c(world, bus, u8::from_str_radix(address, 16).ok()?, operations, time);
            }
            ["spi", path, hex] => {
                let mut bytes = from_hex(hex)?;
                let transfer = world.wires.spi(path, &mut bytes, Duration::ZERO, &mut world.pack);
                return Some(reply(&transfer, bytes.iter()));
            }
            ["frames"] => return Some(frames(&self.can)),
            ["truth"] => return serde_json::to_string(&Truth::of(world, &self.settings)).ok(),
            ["set", channel, "none"] => {
                world.cause(Effect::Set(Probe::of(&self.settings, channel)?, None))
            }
            ["set", channel, value] => world.cause(Effect::Set(
                Probe::of(&self.settings, channel)?,
                Some(cli::finite(value).ok()?),
            )),
            ["load", amps] => world.cause(Effect::Load(Amps(
                cli::finite(amps).ok().filter(|amps| amps.abs() <= 1e5)?,
            ))),
            ["relay", level @ ("0" | "1")] => world.set_pin(level == "1"),
            ["coil", name, level @ ("0" | "1")] => {
                let contactor = Contactor::ALL.into_iter().find(|it| it.name() == name)?;
                world.set_car_line(CarLine::Coil(contactor), level == "1");
            }
            _ => return None,
        }
        Some("ok".into())
    }
}

fn i2c(
    world: &mut World,
    bus: &str,
    address: u8,
    words: &[&str],
    time: &mut Duration,
) -> Option<String> {
    let buffer = |word: &&str| match word.split_at_checked(1)? {
        ("w", hex) => Some((false, from_hex(hex)?)),
        ("r", count) => {
            Some((true, vec![0; count.parse().ok().filter(|count| *count <= MAX_READ)?]))
        }
        _ => None,
    };
    let mut buffers: Vec<(bool, Vec<u8>)> = words.iter().map(buffer).collect::<Option<_>>()?;
    let mut operations: Vec<Operation<'_>> = buffers
        .iter_mut()
        .map(|(read, bytes)| if *read { Operation::Read(bytes) } else { Operation::Write(bytes) })
        .collect();
    let transfer = world.wires.i2c(bus, address, &mut operations, &mut world.pack);
    if let Transfer::Done(_, taken) = transfer {
        *time = taken;
    }
    Some(reply(&transfer, buffers.iter().filter(|(read, _)| *read).flat_map(|(_, bytes)| bytes)))
}

/// All since the last call, as `cansend` takes them.
fn frames(can: &Node) -> String {
    let mut text = String::from("ok");
    while let Some(frame) = can.try_frame() {
        text += &match frame.id {
            Id::Standard(id) => format!(" {id:03x}#"),
            Id::Extended(id) => format!(" {id:08x}#"),
        };
        text.extend(frame.data().iter().map(|byte| format!("{byte:02x}")));
    }
    text
}

fn reply<'a>(transfer: &Transfer, read: impl Iterator<Item = &'a u8>) -> String {
    let errno = match transfer {
        Transfer::Done(Ok(()), _) => {
            return format!("ok {}", read.map(|byte| format!("{byte:02x}")).collect::<String>());
        }
        Transfer::Done(Err(BusError::NoAcknowledge), _) => libc::ENXIO,
        Transfer::Done(Err(BusError::TimedOut), _) | Transfer::Blocked(_) => libc::ETIMEDOUT,
        Transfer::Done(Err(BusError::Os(errno)), _) => *errno,
    };
    format!("err {errno}")
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok())
        .collect()
}
