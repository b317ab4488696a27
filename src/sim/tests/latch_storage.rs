//! The latch and the learned state outlive each failure of the files that hold them.

use std::collections::BTreeMap;
use std::fs;

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, SqliteConnection};

use super::Rig;
use crate::api::{FaultEntry, Request};
use crate::cli::runtime;
use crate::ctl::link::Link;
use crate::sim::scenario::{Effect, Power};
use crate::store::{Found, FoundLatch, LatchFile, LatchRecord, State, Store, reconcile};
use crate::time::WallTime;

const TRIP: &str = "[[event]]\nat_s = 3\nset = 'cell.3.voltage'\nvalue = 3.85\nfor_s = 1\n";
const TRIPPED: &str = "cell_overvoltage cell.3.voltage";
const NONE: [&str; 0] = [];
/// The row as release 0.1.0 writes it.
const AS_RELEASED: &str = "UPDATE state SET learned = json_remove(learned, '$.revision', '$.crc')";

fn storage(at: f64, fault: &str) -> String {
    format!("[[event]]\nat_s = {at}\nstorage = '{fault}'\n")
}

fn power(rig: &mut Rig, power: Power) -> &mut Rig {
    rig.world().cause(Effect::Power(power));
    rig.run_for(2.0)
}

/// The state folder's files.
#[derive(Clone)]
struct Image(BTreeMap<String, Vec<u8>>);

impl Image {
    /// What a power cut at this moment would leave.
    fn of(rig: &Rig) -> Self {
        let read = |name: &str| {
            Some((name.to_owned(), fs::read(rig.database().with_file_name(name)).ok()?))
        };
        Self(["packd.db", "packd.db-wal", "packd.latch"].into_iter().filter_map(read).collect())
    }

    fn after(scenario: &str, seconds: f64) -> Self {
        Self::of(Rig::new(scenario).run_to(seconds))
    }

    fn with(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut image = self.clone();
        change(image.0.get_mut(name).unwrap());
        image
    }

    fn without(&self, prefix: &str) -> Self {
        Self(self.0.clone().into_iter().filter(|(name, _)| !name.starts_with(prefix)).collect())
    }

    fn unpack(&self) -> tempfile::TempDir {
        let folder = Rig::files(&[]);
        let state = folder.path().join("state");
        fs::create_dir(&state).unwrap();
        self.0.iter().for_each(|(name, bytes)| fs::write(state.join(name), bytes).unwrap());
        folder
    }

    /// After another client has run this, and folded the log in.
    fn with_sql(&self, sql: &[&'static str]) -> Self {
        let folder = self.unpack();
        Client::open(&folder, sql).close();
        let database = fs::read(folder.path().join("state/packd.db")).unwrap();
        self.without("packd.db-wal").with("packd.db", |bytes| *bytes = database)
    }

    fn boot(&self) -> Rig {
        let mut rig = Rig::start(self.unpack(), "packd.toml", "");
        rig.run_to(0.6);
        assert_eq!(rig.world().relay.len(), usize::from(rig.faults().is_empty()));
        rig
    }
}

struct Client(SqliteConnection);

impl Client {
    fn open(folder: &tempfile::TempDir, sql: &[&'static str]) -> Self {
        runtime().unwrap().block_on(async {
            let options =
                SqliteConnectOptions::new().filename(folder.path().join("state/packd.db"));
            let mut client = options.connect().await.unwrap();
            for sql in sql {
                sqlx::query(*sql).fetch_all(&mut client).await.unwrap();
            }
            Self(client)
        })
    }

    fn close(self) {
        runtime().unwrap().block_on(self.0.close()).unwrap();
    }
}

#[test]
fn a_trip_outlasts_each_storage_failure_and_a_power_cut_with_its_figures() {
    for fault in ["locked", "full", "deleted", "corrupt", "log-lost"] {
        for at in [2.0, 5.0] {
            let mut rig = Rig::new(&format!("{TRIP}{}", storage(at, fault)));
            let before = rig.run_to(6.0).view().faults;
            assert_eq!(power(&mut rig, Power::Cut).view().faults[0], before[0], "{fault}");
            assert_eq!(rig.world().relay.len(), 2, "{fault}");
        }
    }
}

#[test]
fn a_reset_and_a_clean_stop_stick_although_the_database_missed_them() {
    for fault in ["locked", "full", "deleted"] {
        for end in [Power::Cut, Power::Restart] {
            let mut rig = Rig::new(&format!("{TRIP}{}", storage(5.0, fault)));
            rig.run_to(6.0).command(&Request::Reset).unwrap();
            assert_eq!(power(&mut rig, end).faults(), NONE, "{fault} {end:?}");
            assert!(rig.closed());
        }
    }
}

#[test]
fn a_crash_latches_although_the_database_missed_the_start() {
    for fault in ["locked", "log-lost"] {
        let mut rig =
            Rig::new(&format!("[[event]]\nat_s = 1\naction = 'restart'\n{}", storage(1.1, fault)));
        assert_eq!(power(rig.run_to(3.0), Power::Crash).faults(), ["unclean_restart"], "{fault}");
    }
}

#[test]
fn no_damage_to_the_log_forgets_a_trip() {
    // SQLite's log has a header of 32 bytes, and each frame one of 24 before its page.
    const FRAME: usize = 24 + 1024;
    let image = Image::after(TRIP, 4.5);
    let frames = (image.0["packd.db-wal"].len() - 32) / FRAME;
    assert!(frames > 10);
    let flips = (0..frames).map(|frame| 32 + frame * FRAME + 500).chain([17]);
    let flipped = flips.map(|at| image.with("packd.db-wal", |log| log[at] ^= 4));
    for damaged in flipped.chain([image.without("packd.db-wal"), image.without("packd.db")]) {
        assert_eq!(damaged.boot().faults(), [TRIPPED]);
    }
}

#[test]
fn a_latch_file_that_is_damaged_torn_or_deleted_means_latched_until_one_reset() {
    let clear = Image::after("", 1.0);
    // Only the latch file knows of this trip.
    let tripped = Image::after(&format!("{TRIP}{}", storage(2.0, "locked")), 5.0);
    let torn = |file: &mut Vec<u8>| file[..40].copy_from_slice(&tripped.0["packd.latch"][..40]);
    for damaged in [
        clear.with("packd.latch", torn),
        clear.with("packd.latch", Vec::clear),
        clear.with("packd.latch", |file| file.fill(0)),
        tripped.without("packd.latch"),
    ] {
        let mut rig = damaged.boot();
        assert_eq!(power(&mut rig, Power::Cut).faults(), ["state_lost"]);
        rig.command(&Request::Reset).unwrap();
        assert!(power(&mut rig, Power::Cut).closed());
    }
    let flipped = |image: &Image, at: usize| image.with("packd.latch", |file| file[at] ^= 1).boot();
    assert_eq!(flipped(&tripped, 60).faults(), [TRIPPED, "state_lost"]);
    assert_eq!(flipped(&tripped, 16384 + 60).faults(), [TRIPPED]);
    assert_eq!(flipped(&clear, 16384 + 60).faults(), NONE);
}

#[test]
fn a_first_boot_and_an_upgrade_latch_only_what_the_database_holds() {
    assert_eq!(Image(BTreeMap::new()).boot().faults(), NONE);
    let upgraded = |image: Image| image.with_sql(&[AS_RELEASED]).without("packd.latch").boot();
    assert_eq!(upgraded(Image::after("", 1.0)).faults(), NONE);
    assert_eq!(upgraded(Image::after(TRIP, 5.0)).faults(), [TRIPPED]);
}

#[test]
fn a_latch_from_an_older_release_or_another_board_is_not_overruled() {
    let mut busy = Rig::new("");
    (0..5).for_each(|_| _ = power(&mut busy, Power::Restart));
    let clear_file = Image::of(&busy).0.remove("packd.latch").unwrap();
    let foreign = Image::after(TRIP, 5.0).with("packd.latch", |file| *file = clear_file);
    assert_eq!(foreign.boot().faults(), [TRIPPED]);

    let latch = r#"UPDATE state SET latch = '[{"kind":"held_open","channel":null,"value":null,"limit":null,"time":5}]'"#;
    assert_eq!(Image::of(&busy).with_sql(&[AS_RELEASED, latch]).boot().faults(), ["held_open"]);
}

#[test]
fn more_faults_than_the_latch_file_holds_keep_the_first_and_a_doubt() {
    let fault = Rig::new(TRIP).run_to(5.0).view().faults.remove(0);
    let on = |cell| FaultEntry { channel: Some(format!("cell.{cell}.voltage")), ..fault.clone() };
    let state = State { latch: (1..=400).map(on).collect(), ..State::default() };
    let folder = Rig::files(&[]);
    let file = LatchFile::new(folder.path());
    file.write(&LatchRecord::of(&state)).unwrap();
    assert!(matches!(file.read(), FoundLatch::Sound(_)));
    let last = reconcile(&Found::Nothing, file.read(), "boot");
    assert_eq!((&last.state.latch[..120], last.doubts.len()), (&state.latch[..120], 1));
}

/// At SOC 0.5 less 1 Ah, which the flat cell voltage cannot tell.
fn used() -> Image {
    let mut rig = Rig::new("[[event]]\nat_s = 2\nload_a = 180\nfor_s = 20");
    rig.run_to(1.0).command(&Request::SetSoc { soc: 0.5 }).unwrap();
    power(rig.run_to(25.0), Power::Restart);
    Image::of(&rig).with_sql(&["SELECT * FROM state"])
}

fn assert_learned(rig: &Rig, drawn_ah: f64) {
    let (soc, total) = (rig.report().soc.unwrap(), rig.view().management.totals.discharged.0);
    assert!(
        (soc - (0.5 - drawn_ah / 60.0)).abs() < 0.004 && (total - drawn_ah).abs() < 0.06,
        "{soc}, {total} Ah"
    );
}

#[test]
fn a_database_that_could_not_be_read_at_start_loses_nothing() {
    let folder = used().unpack();
    let client = Client::open(&folder, &["PRAGMA locking_mode = EXCLUSIVE", "BEGIN EXCLUSIVE"]);
    // The event only takes away the real waits.
    let mut rig = Rig::start(folder, "packd.toml", &storage(1000.0, "locked"));
    assert_eq!(rig.run_to(1.0).faults(), ["state_lost"]);
    assert!(rig.report().warnings[0].message.contains("another program has locked"));
    rig.command(&Request::Reset).unwrap();
    rig.load(180.0).run_for(20.0).load(0.0).run_for(1.0);
    client.close();
    assert_learned(rig.run_for(3.0), 2.0);
    assert_learned(power(&mut rig, Power::Cut), 2.0);
    assert_eq!((rig.faults(), rig.warnings()), (vec![], vec![]));
}

#[test]
fn a_lock_or_a_full_disk_at_start_hides_nothing() {
    let image = used();
    for fault in ["locked", "full"] {
        let mut rig =
            Rig::start(image.unpack(), "packd.toml", &(storage(0.0, fault) + "for_s = 3"));
        assert_learned(rig.run_to(1.0), 1.0);
        assert_eq!((rig.faults(), rig.warnings()), (vec![], vec!["storage".to_owned()]));
        assert_learned(power(rig.run_to(6.0), Power::Cut), 1.0);
    }
}

fn find(bytes: &[u8], text: &str) -> usize {
    bytes.windows(text.len()).position(|window| window == text.as_bytes()).unwrap()
}

#[test]
fn a_flipped_bit_in_the_state_is_put_right() {
    let image = used();
    let (folder, bytes) = (image.unpack(), &image.0["packd.db"]);
    let mut settings = crate::config::reference();
    settings.storage = settings.storage.all_in(&folder.path().join("state"));
    let read = |bytes: &[u8]| {
        fs::write(folder.path().join("state/packd.db"), bytes).unwrap();
        match runtime().unwrap().block_on(Store::new(&settings, "", WallTime(0)).inspect()) {
            Ok(Found::State(state)) => (state.learned, Some(state.latch)),
            Ok(Found::Salvaged(state, _)) => (state.learned, None),
            other => panic!("{other:?}"),
        }
    };
    let (sound, start) = (read(bytes), find(bytes, "{\"gauge\""));
    let checksum = start + find(&bytes[start..], ",\"crc\"");
    // The checksum's member has 18 bytes, the latch 2 and the boot's id 16.
    for at in (start..checksum + 36).step_by(3) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 1 << (at % 8);
        let (learned, latch) = read(&flipped);
        assert_eq!(learned, sound.0, "byte {at}");
        assert!(latch == sound.1 || (checksum..checksum + 18).contains(&at), "byte {at}");
    }
}

#[test]
fn worse_damage_to_the_state_latches_and_keeps_what_is_left() {
    let image = used();
    for sql in [
        &[AS_RELEASED, "UPDATE state SET learned = replace(learned, '\"soc\"', '\"snc\"')"][..],
        &[AS_RELEASED, "UPDATE state SET learned = replace(learned, '\"soc\":0.4', '\"soc\":0.0')"],
        &[AS_RELEASED, "UPDATE state SET soc = 0"],
        &["UPDATE state SET learned = replace(learned, '\"mean\":[', '')"],
        &["UPDATE state SET latch = '[{\"'"],
    ] {
        let rig = image.with_sql(sql).boot();
        assert_eq!(rig.faults(), ["state_lost"], "{sql:?}");
        assert!((rig.view().management.totals.discharged.0 - 1.0).abs() < 0.06, "{sql:?}");
        assert!(rig.report().soc.unwrap() > 0.45, "{sql:?}");
    }
    assert_eq!(image.with_sql(&["DELETE FROM state"]).boot().faults(), ["state_lost"]);
}

#[test]
fn a_database_deleted_under_way_is_made_again() {
    let mut rig = Rig::start(used().unpack(), "packd.toml", &storage(1.0, "deleted"));
    assert_learned(
        power(rig.run_to(1.0).load(180.0).run_for(20.0).load(0.0).run_for(1.0), Power::Cut),
        2.0,
    );
}

#[test]
fn a_reader_with_an_open_transaction_cannot_grow_the_files_past_the_cap() {
    let files = Rig::files(&[("packd.toml", "", "[storage]\nmax_mb = 2")]);
    let mut rig = Rig::start(files, "packd.toml", &storage(1e6, "locked"));
    let reader = Client::open(&rig.run_to(1.0).folder, &["BEGIN", "SELECT * FROM state"]);
    for round in 0..50 {
        rig.load(if round % 2 == 0 { 100.0 } else { -100.0 }).run_for(60.0);
        let files = fs::read_dir(rig.folder.path().join("state")).unwrap();
        let bytes: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
        assert!(bytes <= 2_000_000, "{bytes} bytes");
    }
    assert!(rig.report().warnings.iter().any(|it| it.message.contains("keeps a transaction open")));
    reader.close();
    assert!(!rig.run_for(15.0).warnings().contains(&"storage".to_owned()) && rig.closed());
}
