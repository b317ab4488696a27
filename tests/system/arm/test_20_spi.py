"""The installed packd reads an LTC6811, and an LTC6813 with multiplexers, through its real spidev calls."""

from typing import Any

import pytest
import tomlkit

from machine import wait_for
from pack import SHIPPED, Pack

CELLS = 12
LTC6813_CELLS = 18


def use_one_chip(pack: Pack) -> None:
    """The example cut down to one chip on plain SPI: an emulated processor is too slow to keep isoSPI awake."""
    config: Any = tomlkit.parse(pack.machine.run(f"cat {SHIPPED}/examples/ltc6811.toml") + "\n")
    config["pack"]["cells"] = CELLS
    config["timing"].update({"period_ms": 50, "lost_after_ms": 500, "start_wait_ms": 5000})
    config["device"][0].update({"chips": 1, "isospi": False})
    pack.machine.write(f"{SHIPPED}/examples/one-ltc6811.toml", tomlkit.dumps(config))
    pack.use("examples/one-ltc6811.toml")


def test_it_reads_an_ltc6811_and_trips_on_it(pack: Pack) -> None:
    use_one_chip(pack)
    assert "/dev/spidev0.0" in pack.machine.run(f"ls -l /proc/{pack.service('MainPID')}/fd")

    volts = {f"cell.{cell}.voltage": 3.0 + 0.04 * cell for cell in range(1, CELLS + 1)}
    for channel, value in volts.items():
        pack.chips(f"set {channel} {value:.2f}")
    pack.machine.sleep(1)
    channels = pack.status()["channels"]
    assert {channel: channels[channel]["value"] for channel in volts} == pytest.approx(volts, abs=0.002)
    assert pack.relay_levels()[-1] == 1

    pack.chips("set cell.7.voltage 4.0")
    pack.wait_until_open()
    wait_for("the overvoltage to be reported", lambda: "cell_overvoltage" in pack.faults())


def use_one_ltc6813(pack: Pack) -> None:
    """The example cut down likewise. A read is some thirty calls, each of which takes milliseconds here."""
    config: Any = tomlkit.parse(pack.machine.run(f"cat {SHIPPED}/examples/ltc6813.toml") + "\n").unwrap()
    config["pack"]["cells"] = LTC6813_CELLS
    config["timing"] = {"period_ms": 50, "lost_after_ms": 3000, "start_wait_ms": 30000}
    config["device"][0].update({"chips": 1, "isospi": False})
    pack.machine.write(f"{SHIPPED}/examples/one-ltc6813.toml", tomlkit.dumps(config))
    pack.use("examples/one-ltc6813.toml")


def test_it_reads_an_ltc6813_with_multiplexed_thermistors_and_trips_on_the_last(pack: Pack) -> None:
    use_one_ltc6813(pack)
    assert "/dev/spidev0.0" in pack.machine.run(f"ls -l /proc/{pack.service('MainPID')}/fd")

    volts = {f"cell.{cell}.voltage": 3.0 + 0.03 * cell for cell in range(1, LTC6813_CELLS + 1)}
    # Twelve sensors, behind two LTC1380s on one input.
    sensors = [name for name in pack.status()["channels"] if name.startswith("cell.") and "temperature" in name]
    assert len(sensors) == 12
    celsius = {name: 20.0 + index for index, name in enumerate(sensors)}
    for channel, value in (volts | celsius).items():
        pack.chips(f"set {channel} {value:.2f}")

    def reads(expected: dict[str, float], tolerance: float) -> bool:
        channels = pack.status()["channels"]
        return {name: channels[name]["value"] for name in expected} == pytest.approx(expected, abs=tolerance)

    wait_for("every cell to be read", lambda: reads(volts, 0.003))
    wait_for("every thermistor to be read", lambda: reads(celsius, 0.2))
    assert pack.relay_levels()[-1] == 1

    pack.chips("set cell.18.temperature 58")
    pack.wait_until_open()
    wait_for("the hot cell to be reported", lambda: "cell_overtemperature" in pack.faults())
