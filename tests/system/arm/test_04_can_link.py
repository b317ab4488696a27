import pytest

from machine import wait_for
from pack import Pack

OUTAGES = {
    "down": ("ip link set vcan0 down", "ip link set vcan0 up"),
    "unplugged": ("ip link delete vcan0", "ip link add vcan0 up type vcan"),
}


@pytest.mark.parametrize("outage", OUTAGES)
def test_frames_and_queries_resume_and_the_relay_never_moves(pack: Pack, outage: str) -> None:
    before = pack.service("MainPID"), pack.relay_levels()
    lose, regain = OUTAGES[outage]
    pack.machine.run(f"{lose}; sleep 2; {regain}")
    wait_for("frames", lambda: "PackVoltage" in pack.record(1))
    wait_for("an answer to a query", lambda: pack.machine.succeeds("packctl --can vcan0 status"))
    assert (pack.service("MainPID"), pack.relay_levels()) == before
