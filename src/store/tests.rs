use std::fs;
use std::path::Path;

use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{ConnectOptions, Connection, FromRow};

use super::*;
use crate::api::Request;
use crate::ctl::link::Link;
use crate::sim::tests::Rig;
use crate::time::WallTime;

const OVERVOLTAGE: &str = "[[event]]\nat_s = 15\nset = 'cell.3.voltage'\nvalue = 3.9\nfor_s = 1\n";

pub fn select<T: for<'r> FromRow<'r, SqliteRow> + Send + Unpin>(
    database: &Path,
    sql: &'static str,
) -> Vec<T> {
    crate::cli::runtime().unwrap().block_on(async {
        let mut connection =
            SqliteConnectOptions::new().filename(database).connect().await.unwrap();
        let rows = sqlx::query_as(sql).fetch_all(&mut connection).await.unwrap();
        connection.close().await.unwrap();
        rows
    })
}

fn count(rig: &Rig, sql: &'static str) -> i64 {
    select::<(i64,)>(&rig.database(), sql)[0].0
}

fn float(bytes: &[u8], at: usize) -> f32 {
    f32::from_le_bytes(bytes[at..at + 4].try_into().unwrap())
}

/// Stops the daemon cleanly, and gives its folder.
fn stopped(rig: Rig) -> tempfile::TempDir {
    rig.supervisor.stop().unwrap();
    rig.folder
}

fn used_folder() -> (tempfile::TempDir, std::path::PathBuf) {
    let mut rig = Rig::new("");
    let database = rig.run_to(1.0).database();
    (stopped(rig), database)
}

fn inspect(folder: &Path) -> Result<(Store, Found), Refused> {
    let mut settings = crate::config::reference();
    settings.storage = settings.storage.all_in(&folder.join("state"));
    let mut store = Store::new(&settings, "boot", WallTime(0));
    crate::cli::runtime().unwrap().block_on(store.inspect()).map(|found| (store, found))
}

#[test]
fn the_database_is_in_wal_mode_and_fully_synchronous() {
    let folder = tempfile::tempdir().unwrap();
    let (mut store, _) = inspect(folder.path()).unwrap();
    crate::cli::runtime().unwrap().block_on(async {
        let mut connection = store.connect().await.unwrap();
        let sql = "SELECT * FROM pragma_journal_mode, pragma_synchronous, pragma_page_size";
        let modes: (String, i64, i64) =
            sqlx::query_as(sql).fetch_one(&mut connection).await.unwrap();
        assert_eq!(modes, ("wal".into(), 2, 1024));
    });
}

#[test]
fn history_is_dense_under_load_and_sparse_at_rest_and_keeps_the_peaks() {
    let mut rig = Rig::new(
        "[[event]]\nat_s = 600\nload_a = 100\nfor_s = 60\n[[event]]\nat_s = 630.3\nload_a = 350\nfor_s = 0.3",
    );
    rig.run_to(900.0);
    assert_eq!(
        count(&rig, "SELECT count(*) FROM history WHERE uptime_ms BETWEEN 61000 AND 541000"),
        8
    );
    assert_eq!(
        count(&rig, "SELECT count(*) FROM history WHERE uptime_ms BETWEEN 605000 AND 655000"),
        50
    );

    let at = 13 * rig.view().settings().rules.layout.pack_current.0;
    let rows = select::<(Vec<u8>,)>(
        &rig.database(),
        "SELECT channels FROM history WHERE uptime_ms BETWEEN 625000 AND 635000",
    );
    let peak = rows
        .iter()
        .map(|(blob,)| [1, 5, 9].map(|field| float(blob, at + field)))
        .max_by(|a, b| a[2].total_cmp(&b[2]))
        .unwrap();
    assert!(
        peak[0] < 250.0 && (peak[1] - 100.0).abs() < 0.2 && (peak[2] - 350.0).abs() < 0.2,
        "{peak:?}"
    );
}

#[test]
fn a_lost_reading_is_stored_as_unknown() {
    let mut rig = Rig::new("[[event]]\nat_s = 3\nfail = 'cell.1.voltage'\nmode = 'zeros'");
    let (blob,): (Vec<u8>,) =
        select(&rig.run_to(200.0).database(), "SELECT channels FROM history ORDER BY id DESC")
            .remove(0);
    assert!(blob[0] == 2 && [1, 5, 9].iter().all(|at| float(&blob, *at).is_nan()));
}

#[test]
fn a_fault_is_stored_at_once_and_its_record_spans_twelve_seconds() {
    let mut rig = Rig::new(OVERVOLTAGE);
    while rig.opened_at().is_none() {
        rig.run_for(0.01);
    }
    let faults: Vec<(String, String, f64, f64, i64)> =
        select(&rig.database(), "SELECT kind, channel, value, threshold, uptime_ms FROM faults");
    let tripped = faults[0].4 as u64;
    assert_eq!(
        faults,
        [("cell_overvoltage".into(), "cell.3.voltage".into(), 3.9, 3.8, tripped as i64)]
    );
    assert_eq!(count(&rig, "SELECT count(*) FROM records"), 1);

    let settings = rig.run_to(20.0).view().snapshot.settings;
    let (text, calibration, samples): (String, String, Vec<u8>) =
        select(&rig.database(), "SELECT settings, calibration, samples FROM records").remove(0);
    assert_eq!(
        (text.as_str(), calibration.as_str()),
        (&*settings.text, &*settings.calibration_text)
    );
    let times: Vec<u64> = samples
        .chunks(13 + 5 * settings.channels.len())
        .map(|sample| u64::from_le_bytes(sample[..8].try_into().unwrap()))
        .collect();
    assert!(
        times[0] <= tripped - 10_000
            && times[times.len() - 1] >= tripped + 2000
            && times.len() < 245,
        "{times:?}"
    );
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] < 60), "{times:?}");
}

#[test]
fn resets_and_recoveries_are_recorded_in_order_whatever_the_clock_does() {
    let mut rig = Rig::new("[[event]]\nat_s = 5\nclock_step_s = -1000000");
    rig.run_to(3.0).set("cell.1.voltage", 2.4).run_for(1.0).command(&Request::Recover).unwrap();
    rig.set("cell.1.voltage", None).run_to(7.0).command(&Request::Reset).unwrap();
    let events: Vec<(String,)> =
        select(&rig.run_for(1.0).database(), "SELECT kind FROM events ORDER BY id");
    assert_eq!(events, ["recovery", "recovery_ended", "reset"].map(|kind| (kind.to_owned(),)));
}

#[test]
fn the_files_stay_inside_the_size_cap_and_keep_the_newest_rows() {
    let edits = [
        ("packd.toml", "", "[storage]\nmax_mb = 2"),
        ("packd.toml", "period_ms = 50", "period_ms = 190"),
    ];
    let mut rig = Rig::start(Rig::files(&edits), "packd.toml", "[[event]]\nat_s = 1\nload_a = 3");
    for minute in 1..=120 {
        let folder = rig.run_to(60.0 * f64::from(minute)).folder.path().join("state");
        let bytes: u64 =
            fs::read_dir(folder).unwrap().map(|file| file.unwrap().metadata().unwrap().len()).sum();
        assert!(bytes <= 2_000_000, "{bytes} bytes after {minute} minutes");
    }
    assert!(count(&rig, "SELECT min(uptime_ms) FROM history") > 1_000_000);
    assert!(count(&rig, "SELECT max(uptime_ms) FROM history") > 7_180_000);
    assert!(count(&rig, "SELECT count(*) FROM history") > 2000);
}

#[test]
fn a_damaged_database_is_set_aside_and_the_pack_runs_after_one_reset() {
    let damages: [fn(&Path); 4] = [
        |path| {
            fs::write(path, "not a database, but long enough to have a header. ".repeat(40))
                .unwrap()
        },
        |path| fs::write(path, "").unwrap(),
        |path| fs::write(path, &fs::read(path).unwrap()[..1500]).unwrap(),
        |path| drop(select::<()>(path, "DROP TABLE state")),
    ];
    for damage in damages {
        let (folder, database) = used_folder();
        damage(&database);
        let damaged = fs::read(&database).unwrap();
        let mut rig = Rig::start(folder, "packd.toml", "[[event]]\nat_s = 2\naction = 'power-cut'");
        assert_eq!(
            (rig.run_to(5.0).faults(), rig.world().relay.len()),
            (vec!["state_lost".to_owned()], 0)
        );
        assert_eq!(fs::read(database.with_extension("db.damaged-1")).unwrap(), damaged);
        rig.command(&Request::Reset).unwrap();
        assert!(rig.closed());
    }
}

#[test]
fn a_folder_that_cannot_be_written_latches_and_is_used_once_it_can() {
    let folder = Rig::files(&[]);
    // A file in the folder's place stops even root.
    fs::write(folder.path().join("state"), "").unwrap();
    let mut rig = Rig::start(folder, "packd.toml", "");
    assert_eq!(
        (rig.run_to(3.0).faults(), rig.warnings()),
        (vec!["state_lost".to_owned()], vec!["storage".to_owned()])
    );
    rig.command(&Request::Reset).unwrap();
    assert!(rig.load(100.0).run_for(30.0).closed());

    fs::remove_file(rig.folder.path().join("state")).unwrap();
    assert_eq!(rig.run_for(15.0).warnings(), [""; 0]);
    assert_eq!(count(&rig, "SELECT count(*) FROM faults WHERE kind = 'state_lost'"), 1);
    assert!(count(&rig, "SELECT count(*) FROM history") > 30);
    assert_eq!(count(&rig, "SELECT latch = '[]' AND soc > 0 FROM state"), 1);
}

#[test]
fn a_database_from_a_newer_version_is_left_untouched() {
    for newer in [
        "PRAGMA user_version = 99",
        "INSERT INTO _sqlx_migrations VALUES (99, 'later', '2030-01-01', 1, x'00', 0)",
    ] {
        let (folder, database) = used_folder();
        select::<()>(&database, newer);
        let before = fs::read(&database).unwrap();
        assert!(matches!(inspect(folder.path()), Err(Refused::Newer(_))));
        assert_eq!(fs::read(&database).unwrap(), before);
    }
}

#[test]
fn a_second_daemon_on_the_same_state_is_refused() {
    let rig = Rig::new("");
    assert!(matches!(inspect(rig.folder.path()), Err(Refused::InUse(_))));
    assert!(matches!(inspect(stopped(rig).path()), Ok((_, Found::State(_)))));
}

#[test]
fn a_fault_goes_ahead_of_waiting_history() {
    let mut rig = Rig::new(OVERVOLTAGE);
    let (before, after) = (rig.run_to(14.0).view(), rig.run_to(16.0).view());
    let mut recorder = Recorder::new(State::default(), 0);
    for second in 0..200 {
        let mut view = before.clone();
        view.snapshot.at = crate::time::Uptime::from_millis(1000 * second);
        recorder.observe(&view, Learned::default);
    }
    let now = crate::time::Uptime::from_millis(200_000);
    recorder.observe(
        &crate::api::View { snapshot: crate::api::Snapshot { at: now, ..after.snapshot }, ..after },
        Learned::default,
    );

    let first = recorder.next_batch(now).unwrap();
    assert_eq!((first.faults.len(), first.state.as_ref().unwrap().latch.len()), (1, 1));
    assert!(first.history.is_empty() && first.record.is_none());
    recorder.finished(first, Ok(()), now);
    assert!(
        recorder
            .next_batch(now)
            .is_some_and(|next| next.record.is_some() && !next.history.is_empty())
    );
}
