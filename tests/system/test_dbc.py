"""packd's packing of a car's DBC file, against cantools and on a live bus."""

import json
import math
import os
import random
import struct
import subprocess
import time
from pathlib import Path

import can
import cantools
import pytest

from conftest import BIN, ROOT

FRAMES_PER_PAGE = 20
REAL_FILES = {"ivt-s.dbc": 10, "qut-car.dbc": 332, "mcmaster-car.dbc": 44, "purdue-car.dbc": 118}
SEND = """
[[can.send]]
dbc = "car.dbc"
message = "BmsStatus"
period_ms = 20
signals = { Volts = "pack.voltage", Amps = "pack.current", MaxAmps = "discharge_limit_a", Mode = 2, Soc = "soc" }

[[can.send]]
preset = "cascadia"

[charger]"""


def packctl(option, path, lines):
    command = [BIN / "packctl", "dbc", option, path]
    return subprocess.check_output(command, input="\n".join(lines), text=True, timeout=300).splitlines()


def random_raw(signal, rng):
    """The ends of its range come up often. A long integer keeps to what a double holds exactly."""
    if signal.is_float:
        return struct.unpack("f", struct.pack("f", rng.uniform(-1, 1) * 10 ** rng.randint(-3, 6)))[0]
    low = -(1 << signal.length - 1) if signal.is_signed else 0
    high = low + (1 << signal.length) - 1
    if signal.length > 48:
        return rng.randint(low, high) >> signal.length - 48 << signal.length - 48
    return rng.choice([low, high, *(rng.randint(low, high) for _ in range(4))])


def random_frames(database):
    """Each message with raw values for it, on every page of its multiplexer."""
    rng = random.Random(1)
    for message in database.messages:
        switch = next((signal for signal in message.signals if signal.is_multiplexer), None)
        pages = sorted({page for signal in message.signals for page in signal.multiplexer_ids or []}) or [None]
        for page in pages * FRAMES_PER_PAGE:
            present = [signal for signal in message.signals if page in (signal.multiplexer_ids or [page])]
            raw = {signal.name: random_raw(signal, rng) for signal in present}
            yield message, raw | ({switch.name: page} if page is not None else {})


def candump(message, data):
    return f"{message.frame_id:0{8 if message.is_extended_frame else 3}X}#{data.hex().upper()}"


@pytest.mark.parametrize("name", ["car.dbc", "packd.dbc", *REAL_FILES])
def test_packing_and_unpacking_agree_with_cantools(name):
    if name in REAL_FILES and "PACKD_SHARED" not in os.environ:
        pytest.skip("PACKD_SHARED is not set")
    path = Path(os.environ["PACKD_SHARED"]) / "dbc" / name if name in REAL_FILES else ROOT / "etc" / name
    database = cantools.database.load_file(path)
    assert len(database.messages) == REAL_FILES.get(name, len(database.messages))
    frames, values = [], []
    for message, raw in random_frames(database):
        data = message.encode(raw, scaling=False, strict=False)
        frames.append(candump(message, data))
        values.append({"message": message.name, "signals": message.decode(data, decode_choices=False)})

    assert packctl("--encode", path, map(json.dumps, values)) == frames

    # A frame gives a line for each message with its id.
    lines = iter(packctl("--decode", path, frames))
    sharing = {}
    for message in database.messages:
        sharing.setdefault(candump(message, b""), []).append(message)
    for frame, expected in zip(frames, values, strict=True):
        decoded = [json.loads(next(lines)) for _ in sharing[frame[: frame.index("#") + 1]]]
        (signals,) = [line["signals"] for line in decoded if line["message"] == expected["message"]]
        assert signals.keys() == expected["signals"].keys(), frame
        assert all(math.isclose(signals[key], value, rel_tol=1e-12) for key, value in expected["signals"].items()), (
            frame
        )
    assert next(lines, None) is None


def test_the_cars_frames_decode_live_and_end_with_limits_of_zero(packsim):
    pack = packsim(edits={"[charger]": SEND, "[can]": "[can]\nbase_id = 0x600"})
    status = pack.wait_for(lambda status: status["discharge_limit_a"] > 50)
    car = cantools.database.load_file(pack.etc / "car.dbc")
    own = cantools.database.load_string(pack.packctl("dbc", "--config", pack.config).stdout)
    link = f"socketcand://127.0.0.1:{pack.port}/can0"
    assert "Pack 0: ready" in subprocess.check_output([BIN / "packctl", "--can", link, "packs"], text=True, timeout=60)
    heard = {}
    with can.Bus(interface="socketcand", host="127.0.0.1", port=pack.port, channel="can0") as bus:

        def listen(until):
            deadline = time.monotonic() + 20
            while not until():
                assert time.monotonic() < deadline
                if frame := bus.recv(0.2):
                    heard.setdefault(frame.arbitration_id, []).append(bytes(frame.data))

        listen(lambda: len(heard.get(0x6B0, [])) >= 40 and 0x202 in heard and 0x600 in heard)
        assert int.from_bytes(heard[0x202][-1][:2], "little") > 50
        sent = [car.decode_message(0x6B0, data) for data in heard[0x6B0]]

        bus.send(can.Message(arbitration_id=0x600, is_extended_id=False, data=bytes(8)))
        pack.wait_for(lambda status: any("duplicate id" in warning["message"] for warning in status["warnings"]))
        pack.process.terminate()
        listen(lambda: heard[0x202][-1] == bytes(8))

    assert own.get_message_by_frame_id(0x600).name == "Pack0_Status"
    assert not any(0x400 <= number < 0x440 for number in heard)
    assert sent[0]["Volts"] == pytest.approx(status["channels"]["pack.voltage"]["value"], abs=0.2)
    assert sent[0]["Soc"] == pytest.approx(100 * status["soc"], abs=1)
    assert sent[0]["Mode"] == 2 and sent[0]["MaxAmps"] >= 50
    counts = [signals["RollingCounter"] for signals in sent]
    assert counts == [(counts[0] + step) % 15 for step in range(len(counts))]
