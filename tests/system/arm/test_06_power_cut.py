import pytest

from pack import Pack


def test_the_next_boot_has_a_sound_database_and_the_soc(pack: Pack) -> None:
    pack.distinct_soc()
    pack.machine.run("sync")
    pack.chips("load 280")
    pack.machine.sleep(8)
    soc = pack.status()["soc"]
    pack.machine.cut_power()

    pack.machine.boot()
    # The service starts by itself, and a boot with no stored latch closes the relay.
    pack.wait_until_closed()
    # The load took 1 % after the sync, so only what packd itself made durable can be this close.
    assert pack.status()["soc"] == pytest.approx(soc, abs=0.005)
    files = {"last-wiring.toml", "packd.db", "packd.db-shm", "packd.db-wal", "packd.latch"}
    assert set(pack.machine.run("ls /var/lib/packd").split()) == files
    assert pack.machine.run("sqlite3 -readonly /var/lib/packd/packd.db 'PRAGMA integrity_check'") == "ok"
