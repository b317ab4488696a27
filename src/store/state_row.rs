//! The `state` row. SQLite checks nothing inside a row, so this one carries a checksum.
//!
//! The checksum and the revision are the last two members of `learned`. Release 0.1.0 ignores them, and
//! drops them when it writes the row.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use sqlx::{SqliteConnection, query, query_as, query_scalar};

use super::{CRC, Found, Learned, State, StoreError};
use crate::soc::GaugeState;

const CHECKSUM_START: &str = ",\"crc\":\"";
/// With eight hex digits, a quote and the closing brace.
const CHECKSUM_BYTES: usize = CHECKSUM_START.len() + 10;

pub async fn write(database: &mut SqliteConnection, state: &State) -> Result<(), StoreError> {
    let row = Row::of(state)?;
    let sql = "INSERT INTO state (id, soc, learned, latch, boot_id, running)
               VALUES (1, ?1, CAST(?2 AS TEXT), CAST(?3 AS TEXT), CAST(?4 AS TEXT), ?5)
               ON CONFLICT DO UPDATE SET soc = ?1, learned = excluded.learned, latch = excluded.latch,
               boot_id = excluded.boot_id, running = ?5";
    let texts = query(sql).bind(row.soc).bind(row.learned).bind(row.latch).bind(row.boot_id);
    texts.bind(row.running).execute(database).await?;
    Ok(())
}

pub async fn read(database: &mut SqliteConnection) -> Result<Found, StoreError> {
    // As bytes, since damage need not leave valid text.
    let sql = "SELECT CAST(soc AS REAL), CAST(learned AS BLOB), CAST(latch AS BLOB),
               CAST(boot_id AS BLOB), running IS NOT 0 FROM state";
    let row = query_as(sql).fetch_optional(&mut *database).await?;
    let row = row.map(|(soc, learned, latch, boot_id, running)| Row {
        soc,
        learned,
        latch,
        boot_id,
        running,
    });
    if let Some(state) = row.clone().and_then(Row::verified) {
        return Ok(Found::State(Box::new(state)));
    }
    let has_run = query_scalar("SELECT EXISTS (SELECT 1 FROM runs)");
    if row.is_none() && !has_run.fetch_one(&mut *database).await? {
        return Ok(Found::Nothing);
    }
    let sql = "SELECT soc FROM history ORDER BY id DESC LIMIT 1";
    let history_soc = query_scalar(sql).fetch_one(database).await.unwrap_or(None);
    let row = row.unwrap_or_default();
    let why = format!(
        "the database's state row is damaged, and what is readable has been kept; it held {} and {}",
        String::from_utf8_lossy(&row.learned).escape_debug(),
        String::from_utf8_lossy(&row.latch).escape_debug(),
    );
    Ok(Found::Salvaged(Box::new(row.salvage(history_soc)), why))
}

#[derive(Clone, Default)]
struct Row {
    soc: Option<f64>,
    learned: Vec<u8>,
    latch: Vec<u8>,
    boot_id: Vec<u8>,
    running: bool,
}

impl Row {
    fn of(state: &State) -> serde_json::Result<Self> {
        let mut learned = serde_json::to_vec(&state.learned)?;
        learned.pop();
        learned
            .extend(format!(",\"revision\":{}", serde_json::to_string(&state.revision)?).bytes());
        let mut row = Self {
            soc: state.learned.soc(),
            learned,
            latch: serde_json::to_vec(&state.latch)?,
            boot_id: state.boot_id.clone().into_bytes(),
            running: state.running,
        };
        let checksum = CRC.checksum(&row.covered(row.learned.len()));
        row.learned.extend(format!("{CHECKSUM_START}{checksum:08x}\"}}").bytes());
        Ok(row)
    }

    /// What the checksum covers, if it follows this many bytes of `learned`.
    fn covered(&self, learned: usize) -> Vec<u8> {
        [&self.learned[..learned], &self.latch, &self.boot_id, &[self.running.into()]].concat()
    }

    /// Where the checksum starts in `learned`, and its value.
    fn checksum(&self) -> Option<(usize, u32)> {
        let start = self.learned.len().checked_sub(CHECKSUM_BYTES)?;
        let member = str::from_utf8(&self.learned[start..]).ok()?;
        let digits = member.strip_prefix(CHECKSUM_START)?.strip_suffix("\"}")?;
        Some((start, u32::from_str_radix(digits, 16).ok()?))
    }

    fn verified(mut self) -> Option<State> {
        let learned = if let Some((start, checksum)) = self.checksum() {
            self.repair(start, checksum)?;
            serde_json::from_slice(&self.learned).ok()?
        } else {
            // From a release without the checksum, unless it is the checksum that is damaged.
            let learned: Learned = parse_strictly(serde_json::from_slice(&self.learned).ok()?)?;
            let is_old = self.member::<Value>("revision").is_none();
            (is_old && learned.soc() == self.soc).then_some(learned)?
        };
        learned.soc().is_none_or(is_fraction).then_some(State {
            learned,
            latch: serde_json::from_slice(&self.latch).ok()?,
            revision: self.member("revision"),
            boot_id: String::from_utf8(self.boot_id).ok()?,
            running: self.running,
        })
    }

    /// Puts one flipped bit right. `None` if more is wrong.
    fn repair(&mut self, start: usize, checksum: u32) -> Option<()> {
        let covered = self.covered(start);
        let syndrome = CRC.checksum(&covered) ^ checksum;
        if syndrome == 0 {
            return Some(());
        }
        let bit = flipped_bit(syndrome, 8 * covered.len())?;
        let texts =
            self.learned[..start].iter_mut().chain(&mut self.latch).chain(&mut self.boot_id);
        match texts.into_iter().nth(bit / 8) {
            Some(byte) => *byte ^= 1 << (bit % 8),
            None => self.running = !self.running,
        }
        tracing::warn!("a flipped bit in the stored state has been put right; check the card");
        (CRC.checksum(&self.covered(start)) == checksum).then_some(())
    }

    /// Reads each part by itself, so that damage costs only the part that it is in.
    fn salvage(&self, history_soc: Option<f64>) -> State {
        let gauge = self.member::<GaugeState>("gauge").filter(|gauge| is_fraction(gauge.soc));
        let copy = self.soc.filter(|soc| is_fraction(*soc));
        let gauge = match (gauge, copy) {
            (Some(gauge), Some(copy)) if gauge.soc != copy => history_soc.map(|third| {
                let copy_is_nearer = (copy - third).abs() < (gauge.soc - third).abs();
                if copy_is_nearer { GaugeState::at(copy) } else { gauge }
            }),
            (gauge, copy) => gauge.or(copy.or(history_soc).map(GaugeState::at)),
        };
        let learned = Learned {
            gauge,
            batteries: self.member("batteries").unwrap_or_default(),
            resistor_heat_j: self.member("resistor_heat_j"),
            totals: (self.value("totals").and_then(|totals| serde_json::from_value(totals).ok()))
                .unwrap_or_default(),
            health: None,
        };
        let latch = serde_json::from_slice(&self.latch).unwrap_or_default();
        State { learned, latch, ..State::default() }
    }

    /// One member of `learned`, whatever lies around it.
    fn value(&self, key: &str) -> Option<Value> {
        let text = String::from_utf8_lossy(&self.learned);
        let (_, rest) = text.split_once(&format!("\"{key}\":"))?;
        serde_json::Deserializer::from_str(rest).into_iter().next()?.ok()
    }

    fn member<T: Serialize + DeserializeOwned>(&self, key: &str) -> Option<T> {
        parse_strictly(self.value(key)?)
    }
}

fn is_fraction(soc: f64) -> bool {
    (0.0..=1.0).contains(&soc)
}

/// Fails on a misspelt key, which serde would skip, and whose field it would fill with zero.
fn parse_strictly<T: Serialize + DeserializeOwned>(stored: Value) -> Option<T> {
    let parsed = T::deserialize(&stored).ok()?;
    (!has_misspelt_key(&stored, &serde_json::to_value(&parsed).ok()?)).then_some(parsed)
}

/// A key that is only missing, or only unknown, is from another version.
fn has_misspelt_key(stored: &Value, known: &Value) -> bool {
    let (Value::Object(stored), Value::Object(known)) = (stored, known) else { return false };
    let has_unknown = stored.keys().any(|key| !known.contains_key(key));
    known
        .iter()
        .any(|(key, inner)| stored.get(key).map_or(has_unknown, |it| has_misspelt_key(it, inner)))
}

/// Which one of `bits` bits changes a CRC by `syndrome`. A CRC is linear, so that change depends only on
/// how often the register is shifted after the bit has entered it.
fn flipped_bit(syndrome: u32, bits: usize) -> Option<usize> {
    let polynomial = CRC.algorithm.poly.reverse_bits();
    let mut register = 1_u32;
    (0..bits).rev().find(|_| {
        register = (register >> 1) ^ ((register & 1) * polynomial);
        register == syndrome
    })
}
