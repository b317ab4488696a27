//! Every part that a configuration has, with the failures that it can have and the missions that make them matter.

use std::any::{Any, TypeId};
use std::collections::BTreeSet;

use super::car_devices::{self, INSULATION_REMEDY};
use super::mission::Mission::{self, *};
use super::sensor_failures::{self, Scale};
use crate::acquire::{self, Source};
use crate::channel::{ChannelId, cell_voltage};
use crate::config::Settings;
use crate::management::ChargerKind;
use crate::protection::CurrentSource;
use crate::sim::plant::{ChipFault, chains};

const CELL_VOLTAGE: &[Mission] = &[Parked, Drive, Charge, Overcharge];
const CELL_TEMPERATURE: &[Mission] = &[Parked, ColdCharge, Heat];
const CURRENT: &[Mission] = &[Parked, Drive, ColdCharge, Overload, Braking];
const SWITCHING: &[Mission] = &[Parked, Drive, Overcharge, ColdCharge, Heat, Overload];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Onset {
    /// One case with it there from boot, and one with it arriving later.
    #[default]
    Either,
    Boot,
    Later,
    Drift,
}

#[derive(Clone, Debug, Default)]
pub struct Failure {
    pub name: String,
    /// Its share of a scenario file. `{at}` and `{ramp}` stand for times.
    pub keys: String,
    pub tables: String,
    pub onset: Onset,
    /// By the model: while it lasts, some limit cannot trip in time, or some second guard is gone.
    pub defeats_protection: bool,
}

#[derive(Default)]
pub struct Part {
    pub name: String,
    /// The cell that a mission makes the weakest, the fullest or the hottest, from 1.
    pub cell: usize,
    pub missions: Vec<Mission>,
    pub failures: Vec<Failure>,
    /// A warning names this part if it has one of these as its channel or kind, or the first in its message.
    pub aliases: Vec<String>,
    /// What would reveal a failure that goes unseen.
    pub remedy: String,
}

#[derive(Default)]
pub struct Inventory {
    pub parts: Vec<Part>,
    /// Where only some of many alike were taken.
    pub notes: Vec<String>,
}

pub fn event(name: &str, keys: &str, onset: Onset, defeats_protection: bool) -> Failure {
    let tables = format!("[[event]]\nat_s = {{at}}\n{keys}\n");
    Failure { name: name.into(), tables, onset, defeats_protection, ..Failure::default() }
}

/// Failures that are one value each of an event's key.
fn choices(key: &str, values: &[&str], onset: Onset) -> Vec<Failure> {
    values.iter().map(|value| event(value, &format!("{key} = \"{value}\""), onset, false)).collect()
}

impl Inventory {
    pub fn of(settings: &Settings) -> Self {
        let mut all = Self::default();
        let unanalysed = |(_, message)| format!("{message}. It guards nothing, and has no cases.");
        all.notes.extend(settings.left_out().map(unanalysed));
        all.add_cell_sensors(settings);
        all.add_pack_sensors(settings);
        all.add_chips(settings);
        all.add_chips_of_chains(settings);
        all.add_buses(settings);
        all.add_relay(settings);
        all.add_contactors(settings);
        all.add_the_rest(settings);
        // Where a part has no cell of its own, one that has a thermometer.
        let watched =
            settings.rules.layout.temperature_sensors().next().map_or(1, |(cell, _)| cell);
        for part in &mut all.parts {
            part.missions.retain(|mission| mission.applies_to(settings));
            part.cell = if part.cell == 0 { watched } else { part.cell };
        }
        if settings.sources.iter().any(|source| !source.protected) {
            all.notes.push("Extra sensors guard no rating of the pack, and are left out.".into());
        }
        all
    }

    /// The first, a middle one and the last.
    fn sample<T: Copy>(&mut self, what: &str, alike: &[T]) -> Vec<T> {
        if alike.len() <= 3 {
            return alike.to_vec();
        }
        self.notes.push(format!(
            "Of {} {what}, the first, a middle one and the last were taken.",
            alike.len()
        ));
        [0, alike.len() / 2, alike.len() - 1].map(|index| alike[index]).to_vec()
    }

    pub(super) fn add(
        &mut self,
        name: &str,
        missions: &[Mission],
        failures: Vec<Failure>,
        remedy: &str,
    ) -> &mut Part {
        let (name, missions, remedy) = (name.to_owned(), missions.to_vec(), remedy.to_owned());
        let index = self.parts.len();
        self.parts.push(Part {
            aliases: vec![name.clone()],
            name,
            cell: 0,
            missions,
            failures,
            remedy,
        });
        &mut self.parts[index]
    }

    fn add_sensor(
        &mut self,
        settings: &Settings,
        id: ChannelId,
        scale: &Scale,
        missions: &[Mission],
        remedy: &str,
    ) -> &mut Part {
        let channel = &settings.channels[id];
        self.add(&channel.name, missions, sensor_failures::of(channel, scale), remedy)
    }

    fn add_cell_sensors(&mut self, settings: &Settings) {
        let (layout, limits, ratings) =
            (&settings.rules.layout, &settings.rules.limits, &settings.rules.ratings);
        let volts = Scale {
            offsets: [0.05, 0.3],
            gains: [0.02, 0.1],
            guards: vec![
                (limits.cell_min.0, ratings.min_voltage.0),
                (limits.cell_max.0, ratings.max_voltage.0),
            ],
        };
        let volts_remedy = match (layout.pack_voltage, settings.rules.accuracy.gap_uncertainty) {
            (None, _) => "measure pack.voltage, so that the sum of the cells can be checked",
            (_, None) => {
                "calibrate pack.voltage and the cells, which tightens their cross-check, and keep cell_max_v further inside the rating; a frozen board shows at the first load"
            }
            _ => {
                "keep cell_max_v further inside the rating, or fit a second, independent overvoltage cut-off; a frozen board shows at the first load"
            }
        };
        let celsius = Scale {
            offsets: [3.0, 20.0],
            gains: [0.05, 0.5],
            guards: vec![
                (limits.charge_cold.0, limits.charge_cold.0 - 5.0),
                (limits.cell_hot.0, ratings.max_temperature.0),
            ],
        };
        let celsius_remedy = "fit a second thermometer on this cell, and run `packctl verify` on the temperatures before each event";
        let voltages: Vec<_> = (1..).zip(layout.cell_voltages.iter().copied()).collect();
        let spare_remedy = "the cell's other thermometer still guards it; run `packctl verify` on the temperatures before each event";
        let (alone, shared): (Vec<_>, Vec<_>) = (layout.temperature_sensors())
            .partition(|(cell, _)| layout.cell_temperatures[cell - 1].len() == 1);
        for (what, alike, scale, missions, remedy) in [
            ("cell voltages", voltages, &volts, CELL_VOLTAGE, volts_remedy),
            ("cell temperatures", alone, &celsius, CELL_TEMPERATURE, celsius_remedy),
            ("thermometers that share a cell", shared, &celsius, CELL_TEMPERATURE, spare_remedy),
        ] {
            for (cell, id) in self.sample(what, &alike) {
                let part = self.add_sensor(settings, id, scale, missions, remedy);
                let open = format!("fail = \"{}\"\nmode = \"open-wire\"", part.name);
                part.failures.push(event("open wire", &open, Onset::Either, true));
                part.cell = cell;
            }
        }
    }

    fn add_pack_sensors(&mut self, settings: &Settings) {
        let (layout, limits) = (&settings.rules.layout, &settings.rules.limits);
        // A current has no rating here, so its protection counts as gone when the trip has moved by a tenth.
        let amps = |limits: &[f64]| Scale {
            offsets: [0.003, 0.1].map(|share| share * settings.rules.limits.discharge_max.0),
            gains: [0.02, 0.5],
            guards: limits.iter().map(|limit| (*limit, 1.1 * limit)).collect(),
        };
        let (out, back) = (limits.discharge_max.0, limits.charge_max.0);
        let remedy = "fit a second current sensor of another kind, as a sensor file whose limits open the relay, and a fuse; `packctl verify` finds a wrong gain";
        let mut currents = vec![(layout.pack_current, amps(&[out, -back]))];
        if let CurrentSource::OneWay { discharge, charge } = layout.current_source {
            currents.push((discharge, amps(&[out])));
            currents.extend(charge.map(|charge| (charge, amps(&[back]))));
        }
        let blind = settings.channels[layout.pack_current].range.0 >= 0.0;
        let remedy = if blind {
            format!("add a reversed LTC4151 to measure charge; {remedy}")
        } else {
            remedy.into()
        };
        for (id, scale) in currents {
            self.add_sensor(settings, id, &scale, CURRENT, &remedy)
                .aliases
                .push(settings.channels[layout.pack_current].name.clone());
        }
        if let Some(id) = layout.pack_voltage {
            // It guards the cell readings, which it can do while it is within 2 %.
            let nominal =
                (limits.cell_min.0.midpoint(limits.cell_max.0) * layout.cells() as f64).round();
            let scale = Scale {
                offsets: [0.01 * nominal, 0.04 * nominal],
                gains: [0.01, 0.04],
                guards: vec![(nominal, 1.02 * nominal), (nominal, 0.98 * nominal)],
            };
            let remedy = "calibrate pack.voltage and the cells, so that any gap between them shows from the start; a frozen input shows at the first load";
            self.add_sensor(settings, id, &scale, &[Parked, Drive, Overcharge], remedy);
        }
        for (id, limit) in [
            (layout.shunt_temperature, limits.shunt_hot),
            (layout.fuse_temperature, limits.fuse_hot),
            (layout.air_temperature, limits.air_hot),
        ] {
            let Some((id, limit)) = id.zip(limit) else { continue };
            let scale = Scale {
                offsets: [3.0, 20.0],
                gains: [0.05, 0.5],
                guards: vec![(limit.0, 1.1 * limit.0)],
            };
            let remedy =
                "fit a second thermometer there, as a sensor file whose limit opens the relay";
            self.add_sensor(settings, id, &scale, &[Parked], remedy);
        }
    }

    fn add_chips(&mut self, settings: &Settings) {
        let kind =
            |source: &Source| -> TypeId { (source.device.wiring.as_ref() as &dyn Any).type_id() };
        let mut chips: Vec<&Source> =
            settings.sources.iter().filter(|source| source.protected).collect();
        while let Some(first) = chips.first().copied() {
            let alike: Vec<&Source> =
                chips.extract_if(.., |source| kind(source) == kind(first)).collect();
            let name = first.device.label.split(' ').next().unwrap_or_default();
            for source in self.sample(&format!("{name} chips"), &alike) {
                self.add_chip(settings, source);
            }
        }
    }

    fn add_chip(&mut self, settings: &Settings, source: &Source) {
        let layout = &settings.rules.layout;
        let Some(first) = source.channels.first().map(|id| &settings.channels[*id].name) else {
            return;
        };
        let fail = |name, mode: &str, onset, defeats| {
            event(name, &format!("fail = \"{first}\"\nmode = {mode}"), onset, defeats)
        };
        let mut failures = vec![
            fail("silent", "\"nak\"", Onset::Either, true),
            fail("blocking", "\"hang\"", Onset::Either, true),
            fail("frozen", "\"frozen\"", Onset::Either, true),
            fail("all ones", "\"ones\"", Onset::Either, true),
            fail("all zeros", "\"zeros\"", Onset::Either, true),
            fail("a flipped bit in every answer", "\"flip\"", Onset::Either, true),
            fail("2 frames lost in a row", "\"drop\"\nframes = 2", Onset::Later, false),
            fail("7 frames lost in a row", "\"drop\"\nframes = 7", Onset::Later, false),
            fail("rebooting", "\"reboot\"", Onset::Later, false),
        ];
        failures.extend(car_devices::own_failures(settings, source, first));
        let own = |id: &ChannelId| source.channels.contains(id);
        let by_temperature = layout.cell_temperatures.iter().position(|ids| ids.iter().any(own));
        let by_voltage = layout.cell_voltages.iter().position(own);
        let measures_current = source.channels.iter().any(|id| settings.channels[*id].unit == "A");
        let missions = [
            (by_voltage.is_some(), &[Drive, Overcharge][..]),
            (by_temperature.is_some(), CELL_TEMPERATURE),
            (measures_current, CURRENT),
            (true, &[Parked, Overload]),
        ];
        let missions: BTreeSet<Mission> = missions
            .into_iter()
            .filter(|(has, _)| *has)
            .flat_map(|(_, missions)| missions)
            .copied()
            .collect();
        let remedy = if layout.insulation_resistance.as_ref().is_some_and(own) {
            INSULATION_REMEDY
        } else if source.device.follows_cells {
            "put a load on the pack before it is left alone, since a frozen chip shows when the cells move; a chip that counts its conversions would show at rest"
        } else {
            "measure the same thing with a second chip, as a sensor file whose limit opens the relay"
        };
        let part = self.add(&source.device.label, &Vec::from_iter(missions), failures, remedy);
        part.aliases.extend(source.channels.iter().map(|id| settings.channels[*id].name.clone()));
        part.cell = by_temperature.or(by_voltage).map_or(0, |cell| cell + 1);
    }

    /// What befalls one chip of a chain, while the others are sound.
    fn add_chips_of_chains(&mut self, settings: &Settings) {
        for chain in chains(settings) {
            let name = chain.family.model().name;
            let chips = Vec::from_iter(chain.boards.iter().enumerate());
            for (index, board) in self.sample(&format!("{name} chips in the chain"), &chips) {
                // The last sensor, which a stuck multiplexer hides.
                let cell = board.cells.start + board.thermistors.cells.last().unwrap_or(&0);
                let failure = |(mode, fault): (&str, ChipFault)| {
                    let (words, onset) = match fault {
                        ChipFault::ChainBreak => ("the chain broken before it", Onset::Either),
                        ChipFault::Reset => ("resetting", Onset::Later),
                        ChipFault::CommandCounter => ("its command counter stuck", Onset::Either),
                        ChipFault::Redundancy => ("two measurements disagree", Onset::Either),
                        ChipFault::StuckMultiplexer => ("its multiplexer stuck", Onset::Either),
                        ChipFault::MultiplexerSelect => ("its multiplexer deaf", Onset::Either),
                    };
                    let keys = format!("fail = \"{}\"\nmode = \"{mode}\"", cell_voltage(cell + 1));
                    event(words, &keys, onset, fault != ChipFault::Reset)
                };
                let faults =
                    ChipFault::ALL.into_iter().filter(|it| it.1.can_befall(cell, settings));
                let mut failures: Vec<_> = faults.map(failure).collect();
                failures.extend(chain.die_channels.get(index).map(|die| {
                    event(
                        "a hot die",
                        &format!("set = \"{die}\"\nvalue = 147"),
                        Onset::Either,
                        true,
                    )
                }));
                let remedy =
                    "give the multiplexer references or off_ratio, as `packd check` advises";
                let label = format!("{name} {} on {}", index + 1, chain.link.path);
                self.add(&label, &[Parked, Overcharge, Heat], failures, remedy).cell = cell + 1;
            }
        }
    }

    fn add_buses(&mut self, settings: &Settings) {
        for bus in acquire::buses(&settings.sources) {
            let chips = settings
                .sources
                .iter()
                .filter(|source| source.protected && source.device.bus == bus);
            let all = |name: &str, mode: &str| {
                let each = chips.clone().filter_map(|source| source.channels.first());
                let keys = |id: &ChannelId| {
                    format!("fail = \"{}\"\nmode = \"{mode}\"", settings.channels[*id].name)
                };
                let tables =
                    each.map(|id| event(name, &keys(id), Onset::Either, true).tables).collect();
                Failure { tables, ..event(name, "", Onset::Either, true) }
            };
            let slow = |name: &str, keys: &str| Failure {
                name: name.into(),
                keys: keys.into(),
                onset: Onset::Boot,
                ..Failure::default()
            };
            if chips.clone().next().is_some() {
                let failures = vec![
                    all("silent", "nak"),
                    all("blocking", "hang"),
                    all("stuck low", "zeros"),
                    slow("noisy", "corrupt_fraction = 0.1\n"),
                    slow("slow", "i2c_hz = 60000\ncall_us = 100\n"),
                ];
                let remedy = "check the bus with `packd probe`, and shorten period_ms or the delays under [timing]";
                self.add(bus, &[Parked, Overcharge, Overload], failures, remedy);
            }
        }
    }

    fn add_relay(&mut self, settings: &Settings) {
        let relay = &settings.relay;
        let remedy = match (&relay.heartbeat, &relay.feedback) {
            (None, _) => {
                "wire heartbeat_line to an external watchdog relay, the only other way to open the circuit"
            }
            (_, None) => "wire feedback_line, so that a relay that does not open is seen at once",
            _ => {
                "open the relay once a day, as each power cycle does, which tests it and its feedback; shorten the delays under [timing] to leave the watchdog more time"
            }
        };
        let contact = |name, value, defeats| {
            event(name, &format!("relay = \"{value}\""), Onset::Either, defeats)
        };
        self.add(
            "relay contact",
            SWITCHING,
            vec![contact("stuck on", "welded", true), contact("stuck off", "stuck-open", false)],
            remedy,
        );
        for (line, wired, guards) in [
            ("drive", true, true),
            ("heartbeat", relay.heartbeat.is_some(), true),
            ("feedback", relay.feedback.is_some(), true),
            ("reset", relay.reset.is_some(), false),
            ("charger", relay.charger.is_some(), true),
        ] {
            let fault = |name, state, defeats| {
                event(
                    name,
                    &format!("line = \"{line}\"\nstate = \"{state}\""),
                    Onset::Either,
                    defeats,
                )
            };
            let failures = vec![
                fault("stuck on", "on", guards),
                fault("stuck off", "off", false),
                fault("refusing every call", "error", guards),
            ];
            let missions = match line {
                "reset" => &[Parked, Overload, Reboot],
                "charger" => &[Parked, Charge, Overload],
                _ => SWITCHING,
            };
            if wired {
                self.add(&format!("relay.{line}_line"), missions, failures, remedy);
            }
        }
    }

    fn add_the_rest(&mut self, settings: &Settings) {
        let bypasses: Vec<usize> = settings
            .sources
            .iter()
            .flat_map(|source| source.device.balances.clone())
            .map(|cell| cell + 1)
            .collect();
        for cell in self.sample("balancing switches", &bypasses) {
            let stuck = |state, defeats| {
                event(
                    &format!("stuck {state}"),
                    &format!("bypass = {cell}\nstate = \"{state}\""),
                    Onset::Either,
                    defeats,
                )
            };
            let remedy = "fit boards that read their balancing current back, and unplug the cell boards for storage; the cell shows as low at the next charge";
            self.add(
                &format!("cell.{cell}.bypass"),
                &[Parked, Drive, Charge],
                vec![stuck("on", true), stuck("off", false)],
                remedy,
            )
            .cell = cell;
        }
        if settings.can.interface.is_some() {
            let failures =
                choices("can", &["down", "unacknowledged", "bus-off", "unplugged"], Onset::Either);
            self.add(
                "CAN bus",
                &[Parked, Drive, Charge],
                failures,
                "set the charger's own voltage limit, and its time-out",
            )
            .aliases
            .push("can".into());
        }
        if let Some(charger) = settings.management.charger {
            let kinds = ["disobedient", "overheated", "silent"];
            let failures = choices(
                "charger",
                &kinds[..if charger.kind == ChargerKind::Pin { 2 } else { 3 }],
                Onset::Either,
            );
            self.add(
                "charger",
                &[Charge, ColdCharge],
                failures,
                "wire the charger through the shutdown circuit",
            );
        }
        if let Some(failures) = car_devices::insulation_failures(settings) {
            self.add("insulation", &[Parked, Drive], failures, INSULATION_REMEDY);
        }
        if settings.lcd.is_some() {
            self.add(
                "lcd",
                &[Parked, Overload],
                choices("lcd", &["unplugged"], Onset::Either),
                "move the display to a bus of its own",
            );
        }
        let mut failures = choices("storage", &["locked", "full"], Onset::Either);
        failures.extend(choices("storage", &["deleted", "corrupt", "log-lost"], Onset::Later));
        // The latch is at stake only once there is one.
        failures.push(Failure {
            name: "deleted after the trip".into(),
            tables: "[[event]]\nat_s = 14\nstorage = \"deleted\"\n".into(),
            onset: Onset::Later,
            ..Failure::default()
        });
        self.add(
            "storage",
            &[Parked, Overload, Reboot],
            failures,
            "add a latch in hardware, as the rules ask",
        );
        let remedy = "wire heartbeat_line to an external watchdog relay with a latch in hardware";
        self.add("board power", SWITCHING, choices("action", &["power-cut"], Onset::Later), remedy);
        self.add(
            "daemon",
            &[SWITCHING, &[Reboot]].concat(),
            choices("action", &["crash", "hang", "restart"], Onset::Later),
            remedy,
        );
    }
}
