"""The installed service and the emulated pack behind its buses."""

import json
from typing import Any

import cantools
import tomlkit

from machine import Machine, wait_for

CONFIG = "/etc/packd/packd.toml"
SHIPPED = "/root/shipped"
RELAY_LINE = 0
HEARTBEAT_LINE = 1
START_SOC = 0.6


class Pack:
    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self.example: str | None = None
        self.soc_from_voltage = 0.0
        machine.run(f"cp -R /etc/packd {SHIPPED}")
        machine.write("/etc/chips/scenario.toml", f"duration_s = 86400\nstart_soc = {START_SOC}\n")
        self.dbc = cantools.database.load_string(machine.run("cat /etc/packd/packd.dbc") + "\n", "dbc")

    def use(self, example: str) -> None:
        """Becomes the pack that a shipped file describes, such as `examples/ltc6811.toml`, with its relay closed.

        A change of example starts from an empty database.
        """
        if example == self.example:
            self.wait_until_closed()
            return
        self.commission(example)
        self.wait_until_closed()
        self.soc_from_voltage = self.status()["soc"]
        # On the plateau a first boot's estimate is unsure, and steps by points at any moment.
        self.machine.run(f"packctl set-soc {START_SOC}")

    def commission(self, example: str) -> None:
        """Starts as that pack, with an empty database, and does not wait for it."""
        config: Any = tomlkit.parse(self.machine.run(f"cat {SHIPPED}/{example}").replace('"../', '"') + "\n")
        config["relay"] = {"chip": "/dev/gpiochip0", "drive_line": RELAY_LINE, "heartbeat_line": HEARTBEAT_LINE}
        config["can"]["interface"] = "vcan0"
        buses = {"i2c"} | {device["bus"].removeprefix("/dev/") for device in config["device"] if "bus" in device}
        units = " ".join(["chips", *(f"chip-bus@{bus}" for bus in sorted(buses))])
        self.machine.run("systemctl stop packd chips; rm -rf /var/lib/packd/*")
        self.machine.write(CONFIG, tomlkit.dumps(config))
        # The chips get a copy of the files, so that a test can spoil the daemon's.
        self.machine.run(f"cp -R /etc/packd/. /etc/chips; systemctl enable {units} packd; sync")
        if any("interface" in device for device in config["device"]):
            units += " chip-can"
        self.machine.run(f"systemctl start {units} packd")
        self.example = example

    def chips(self, line: str) -> str:
        """Sends `packsim --serve-chips` one request, such as `load 100` or `set cell.3.voltage 4.0`."""
        reply = self.machine.run(f"chip-bridge ask /run/chips/socket '{line}'")
        assert not reply.startswith("err"), f"{line}: {reply}"
        return reply

    def truth(self) -> dict[str, Any]:
        return json.loads(self.chips("truth"))

    def status(self) -> dict[str, Any]:
        """Waits until the daemon answers."""

        def ask() -> dict[str, Any]:
            output = self.machine.attempt("packctl status --json")[1]
            return json.loads(output) if output.startswith("{") else {}

        return wait_for("packctl status to answer", ask)

    def faults(self) -> set[str]:
        return {fault["kind"] for fault in self.status()["faults"]}

    def service(self, name: str) -> str:
        """One of systemd's properties of packd.service."""
        return self.machine.run(f"systemctl show packd --value -p {name}")

    def relay_levels(self) -> list[int]:
        return self.machine.pin_levels(RELAY_LINE)

    def wait_until_closed(self) -> None:
        def closed() -> bool:
            status = self.status()
            assert not status["faults"]
            return status["relay_closed"] and self.relay_levels()[-1] == 1

        wait_for("the relay to close", closed)

    def wait_until_open(self) -> None:
        wait_for("the relay line to drop", lambda: self.relay_levels()[-1] == 0)

    def reset(self) -> None:
        # A reset is refused until the readings have been good for a moment.
        wait_for("packctl reset to be accepted", lambda: self.machine.succeeds("packctl reset"))
        wait_for("the faults to clear", lambda: not self.faults())
        self.wait_until_closed()

    def distinct_soc(self) -> float:
        """Returns the daemon's SOC, once it is one that only the daemon's own count can explain."""
        start = self.soc_from_voltage - 0.04
        self.machine.run(f"packctl set-soc {start:.3f}")
        self.chips("load 280")
        wait_for("the SOC to fall", lambda: self.status()["soc"] < start - 0.007)
        self.chips("load 0")
        self.machine.sleep(1)
        return self.status()["soc"]

    def record(self, seconds: float = 2) -> dict[str, Any]:
        """The last value of every signal that candump sees in this time, decoded with the installed DBC."""
        signals: dict[str, Any] = {}
        for line in self.machine.run(f"timeout {seconds} candump -L vcan0 || [ $? = 124 ]").splitlines():
            identifier, data = line.split()[2].split("#")
            signals |= self.dbc.decode_message(int(identifier, 16), bytes.fromhex(data))
        return signals
