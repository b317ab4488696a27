"""CAN on a bus that takes its bit time, has Linux's default transmit queue, and fails."""

import json
import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import can
import isotp
import pytest
from udsoncan.client import Client
from udsoncan.connections import PythonIsoTpConnection

from conftest import BIN
from test_can import open_bus, over_can
from test_charger import start_charging

BLOCK_BYTES = 4093
STATUS = '{"command":"status"}'
# A request of about 140 frames.
FIFTY_CELLS = ",".join(f"cell.{cell}.voltage" for cell in range(1, 51))
# PACKD_RELEASED_BIN names a folder with the last release's programs.
PACKCTL_FOLDERS = [BIN, *map(Path, filter(None, [os.environ.get("PACKD_RELEASED_BIN")]))]


def big_pack(packsim, bitrate):
    """144 cells."""
    edits = {"[can]": f"[can]\nbitrate_bps = {bitrate}"}
    return packsim(edits=edits, config="examples/ltc6811.toml", options=["--can-queue", "10"])


@contextmanager
def default_client(sim, **isotp_params):
    address = isotp.Address(isotp.AddressingMode.Normal_11bits, txid=0x7E4, rxid=0x7EC)
    with open_bus(sim) as bus:
        stack = isotp.CanStack(bus, address=address, params=isotp_params)
        with Client(PythonIsoTpConnection(stack)) as client:
            yield client


def outage(kind, seconds):
    return f'[[event]]\nat_s = 1\ncan = "{kind}"\nfor_s = {seconds}\n'


@pytest.mark.parametrize(("bitrate", "stmin_ms"), [(125_000, 0), (500_000, 1), (125_000, 1)])
def test_a_default_udsoncan_client_downloads_in_blocks_of_the_released_size(packsim, bitrate, stmin_ms):
    sim = big_pack(packsim, bitrate)
    with default_client(sim, stmin=stmin_ms) as client:
        offer = client.read_file(STATUS).service_data
        count, rest = divmod(offer.filesize.uncompressed, BLOCK_BYTES)
        sizes = [BLOCK_BYTES] * count + [rest] * (rest > 0)
        blocks = [client.transfer_data(1 + index).service_data.parameter_records for index in range(len(sizes))]
        client.request_transfer_exit()
    assert (offer.max_length, [len(block) for block in blocks]) == (BLOCK_BYTES + 2, sizes)
    name, reply = b"".join(blocks).decode().splitlines()
    assert count > 1 and name == STATUS and "cell.144.voltage" in json.loads(reply)["status"]["channels"]


def test_the_simulated_socketcand_hangs_up_on_a_burst(packsim):
    sim = big_pack(packsim, 125_000)
    with open_bus(sim) as bus, pytest.raises((OSError, can.CanError)):
        for _ in range(1000):
            bus.send(can.Message(arbitration_id=0x123, data=bytes(8), is_extended_id=False))
        time.sleep(0.5)
        bus.send(can.Message(arbitration_id=0x123))
        bus.send(can.Message(arbitration_id=0x123))


def test_a_long_request_from_udsoncan_fits_the_transmit_queue(packsim):
    with default_client(big_pack(packsim, 125_000)) as client:
        assert client.read_file(STATUS + " " * 1000).positive


@pytest.mark.parametrize("folder", PACKCTL_FOLDERS, ids=str)
def test_packctl_reads_144_cells_through_the_transmit_queue(packsim, folder):
    sim = big_pack(packsim, 125_000)

    def read(*arguments):
        command = [folder / "packctl", "--can", f"socketcand://127.0.0.1:{sim.port}/can0", *arguments]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert "cell.144.voltage" in json.loads(read("status", "--json"))["channels"]
    sim.wait_for(lambda _: "cell.50.voltage" in sim.packctl("history", "--channel", FIFTY_CELLS).stdout)
    assert "cell.50.voltage" in read("history", "--channel", FIFTY_CELLS)


def test_queries_the_charger_and_sensors_are_heard_after_the_adapter_is_replugged(packsim):
    edits = {"[can]": '[charger]\nkind = "elcon"\ncurrent_a = 30.0\n\n[can]'}
    sim = packsim("start_soc = 0.5\n" + outage("unplugged", 3), edits=edits, config="examples/lfev-car.toml")

    def sensor(status):
        return status["channels"]["dyno.motor_current"]["value"]

    sim.wait_for(lambda status: "no such interface" in str(status["warnings"]) and sensor(status) is None)
    sim.wait_for(lambda status: "CAN interface" not in str(status["warnings"]) and sensor(status) is not None)
    assert over_can(sim, "status").returncode == 0
    with open_bus(sim) as bus:
        start_charging(bus)


def test_the_bus_off_warning_lasts_as_long_as_the_bus_is_off(packsim):
    sim = packsim(outage("bus-off", 5))
    sim.wait_for(lambda status: "bus-off" in str(status["warnings"]))
    assert sim.wait_for(lambda status: "bus-off" not in str(status["warnings"]))["uptime_s"] > 6
    assert over_can(sim, "status").returncode == 0
