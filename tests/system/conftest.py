"""Starts the built programs for the system tests. PACKD_BIN names their folder."""

import json
import os
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("PACKD_BIN", ROOT / "target" / "debug")).resolve()

collect_ignore = ["arm"]


class Simulator:
    """One packsim in real time, with its CAN bus on a free loopback port."""

    def __init__(self, folder, scenario, edits, config, state, options):
        self.etc = folder / "etc"
        shutil.copytree(ROOT / "etc", self.etc)
        self.config = self.etc / config
        text = self.config.read_text()
        # A busy test machine must not pass for a lost bus.
        text = text.replace("lost_after_ms = 210", "lost_after_ms = 1000")
        for old, new in edits.items():
            assert old in text, old
            text = text.replace(old, new, 1)
        self.config.write_text(text)
        self.state = state or folder / "state"
        self.socket = self.state / "packd.sock"
        self.log = folder / "log"
        (folder / "scenario.toml").write_text(scenario)
        options = ["--config", self.config, "--state", self.state, "--can-port", "0", "--json", *options]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [BIN / "packsim", folder / "scenario.toml", *options], stdout=subprocess.PIPE, stderr=log
            )

    @property
    def port(self):
        return int(re.search(r"127\.0\.0\.1:(\d+)", self.log.read_text())[1])

    def status(self):
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(10)
            client.connect(str(self.socket))
            client.sendall(b'{"command":"status"}\n')
            return json.loads(client.makefile().readline())["status"]

    def wait_for(self, condition=lambda status: status["state"] != "starting", seconds=30):
        deadline, status = time.monotonic() + seconds, None
        while time.monotonic() < deadline and self.process.poll() is None:
            try:
                status = self.status()
            except (FileNotFoundError, ConnectionError):
                pass
            else:
                if condition(status):
                    return status
            time.sleep(0.02)
        pytest.fail(f"still waiting, at {status}\n{self.log.read_text()}")

    def packctl(self, *arguments):
        command = [BIN / "packctl", "--socket", self.socket, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)

    def stop(self):
        """Sends SIGTERM, and gives the final report."""
        self.process.terminate()
        return json.loads(self.process.communicate(timeout=30)[0])

    def kill(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture
def packsim(tmp_path_factory):
    """packsim(scenario, edits={old: new}) gives a running Simulator."""
    started = []

    def start(scenario="", edits=None, config="packd.toml", state=None, wait=True, options=()):
        simulator = Simulator(tmp_path_factory.mktemp("sim"), scenario, edits or {}, config, state, options)
        started.append(simulator)
        if wait:
            simulator.wait_for()
        return simulator

    yield start
    for simulator in started:
        if simulator.process.poll() is None:
            simulator.kill()
