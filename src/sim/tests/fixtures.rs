//! What each release stored, read into today's types and written out again: no key or value may be lost.
//!
//! A failure here means that users would lose data. Keep the stored name with `#[serde(rename)]`, or
//! migrate; never edit a fixture. tests/fixtures/README.md has the rest.

#[path = "../../../tests/fixtures/fixture.rs"]
mod fixture;

use fixture::Fixture;
use serde_json::{Value, json};

use crate::api::FaultEntry;
use crate::api::stored::{About, Page, Query};
use crate::calibration::check::{self, Check};
use crate::calibration::{Curve, Record};
use crate::config::{self, Settings, cell_model};
use crate::input::TomlFile;
use crate::store::read::Reader;
use crate::store::{Batch, Found, Store};
use crate::time::WallTime;

fn settings(fixture: &Fixture) -> Settings {
    let settings = config::load(&fixture.folder.path().join("packd.toml")).unwrap();
    Settings { storage: settings.storage.clone().all_in(fixture.folder.path()), ..settings }
}

/// By way of text, as the database gets it: `to_value` would add digits to an `f32`.
fn written(value: &impl serde::Serialize) -> Value {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

#[tokio::test]
async fn the_latch_the_learned_state_health_and_checks_read_back_whole() {
    for fixture in Fixture::all() {
        let settings = settings(&fixture);
        let mut store = Store::new(&settings, "a later boot", WallTime(0));
        let found = store.inspect().await.unwrap();
        let Found::State(state) = found else { panic!("{found:?}") };
        fixture.assert_holds("/learned", &written(&state.learned));
        fixture.assert_holds("/latch", &written(&state.latch));
        fixture.assert_holds("/boot_id", &written(&state.boot_id));
        fixture.assert_holds("/running", &written(&state.running));

        // The first write runs the migrations.
        store.write(&Batch::default()).await.unwrap();
        fixture.assert_holds("/health", &written(&state.learned.health));
        store.close().await;

        let about = About::Events { kind: Some(check::EVENT.into()), before: None };
        let query = Query { about, page_bytes: None };
        let page = Reader::of_daemon(&settings).answer(&query, None).await.unwrap();
        let Page::Events { events, next: None } = page else { panic!("{page:?}") };
        let checks: Vec<Check> =
            events.iter().rev().map(|event| serde_json::from_str(&event.detail).unwrap()).collect();
        fixture.assert_holds("/checks", &written(&checks));
    }
}

/// One database cannot hold them all, and a latch with an unknown name would set the database aside.
#[test]
fn a_latch_may_hold_any_fault_that_was_ever_released() {
    const V1: &str = "cell_overvoltage cell_undervoltage cell_overtemperature cell_undertemperature
        discharge_overcurrent charge_overcurrent measurement_lost state_lost
        sustained_discharge_overcurrent sustained_charge_overcurrent shunt_overtemperature
        fuse_overtemperature air_overtemperature measurement_implausible voltage_mismatch
        current_with_relay_open relay_feedback unclean_restart recovery_current held_open
        sensor_high sensor_low charger_overcurrent";
    for (code, name) in V1.split_whitespace().enumerate() {
        let fault: FaultEntry = serde_json::from_value(json!({"kind": name, "time": 0})).unwrap();
        assert_eq!((fault.kind.row().name, usize::from(fault.kind.row().code)), (name, code));
    }
}

fn record_keys(record: &Record) -> Value {
    let [date, due] = [record.date, record.due].map(|day| day.map(|day| day.to_string()));
    json!({
        "date": date, "due": due, "instrument": record.instrument, "by": record.by,
        "range": record.range, "points": record.points, "uncertainty": record.uncertainty,
        "interval": record.interval, "chart": record.chart,
    })
}

fn entry_keys(curve: &Curve, record: &Record) -> Value {
    let mut keys = record_keys(record);
    match curve {
        Curve::Polynomial(line) if line.len() == 2 => {
            (keys["offset"], keys["slope"]) = (json!(line[0]), json!(line[1]))
        }
        Curve::Polynomial(terms) => keys["coefficients"] = json!(terms),
        Curve::Piecewise(corners) => keys["corners"] = json!(corners),
    }
    keys
}

#[test]
fn every_constant_and_record_of_a_calibration_reads_back() {
    for fixture in Fixture::all() {
        let Settings { calibration, channels, .. } = settings(&fixture);
        let (shunt, records) = (calibration.shunt, &calibration.records);
        let mut found = json!({
            "shunt": {
                "resistance_ohm": shunt.resistance,
                "reference_c": shunt.reference,
                "tempco_per_k": shunt.tempco_per_k,
                "resistance_record": record_keys(&records.resistance),
                "tempco_record": record_keys(&records.tempco),
            },
            "pack": {
                "parasitic_a": calibration.parasitic,
                "parasitic_record": record_keys(&records.parasitic),
            },
        });
        for ((_, channel), entry) in channels.iter().zip(&calibration.channels) {
            let Some(entry) = entry else { continue };
            let section = channel.name.split('.').fold(&mut found, |parent, key| &mut parent[key]);
            *section = entry_keys(&entry.curve, &entry.record);
            section["relation"] =
                entry.relation.as_ref().map(|it| entry_keys(&it.curve, &it.record)).into();
        }
        fixture.assert_holds("/calibration", &found);
    }
}

/// A cell model has only tables, lists and numbers.
fn numbers(value: &toml_edit::Value) -> Value {
    match value {
        toml_edit::Value::InlineTable(table) => {
            table.iter().map(|(key, value)| (key, numbers(value))).collect()
        }
        toml_edit::Value::Array(list) => list.iter().map(numbers).collect(),
        number => number.as_float().or(number.as_integer().map(|whole| whole as f64)).into(),
    }
}

#[test]
fn every_parameter_of_a_cell_model_reads_back() {
    for fixture in Fixture::all() {
        for name in fixture.expected["cell_models"].as_object().unwrap().keys() {
            let file = TomlFile::open(&fixture.folder.path().join(name)).unwrap();
            let text = cell_model::write(&cell_model::read(&file).unwrap(), "");
            let table = text.parse::<toml_edit::DocumentMut>().unwrap().into_table();
            let found = numbers(&table.into_inline_table().into());
            fixture.assert_holds(&format!("/cell_models/{name}"), &found);
        }
    }
}
