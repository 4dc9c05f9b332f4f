"""regcheck against servers that we did not write. Each failure is shown again on a bare socket."""

import socket
import struct
from pathlib import Path

import pytest

from conftest import HOST, Json, Run, Serve, run

EVERY_TIER = "--allow write,actuate,malformed"


def exchange(port: int, *requests: bytes) -> list[bytes]:
    with socket.create_connection((HOST, port), timeout=5) as connection:
        replies = []
        for request in requests:
            connection.sendall(request)
            replies.append(connection.recv(260))
        return replies


def resend(port: int, counterexample: Json) -> list[bytes]:
    """The saved requests get the saved replies, byte for byte."""
    saved = counterexample["exchanges"]
    replies = exchange(port, *(bytes.fromhex(step["request"]) for step in saved))
    assert replies == [bytes.fromhex(step["reply"]) for step in saved]
    return replies


def read_float(port: int, address: int) -> float:
    (reply,) = exchange(port, struct.pack(">HHHBBHH", 1, 0, 6, 10, 3, address, 2))
    return float(struct.unpack(">f", reply[11:13] + reply[9:11])[0])


def misfit(ended: Run) -> str:
    """Why the run wrote nothing."""
    report = ended.report()
    assert report["write_requests"] == 0
    return " ".join(check.get("reason", "") for check in report["checks"])


def test_pymodbus_follows_the_protocol(serve: Serve, tmp_path: Path) -> None:
    checked = run(serve("pymodbus"), tmp_path, f"--profile modbus {EVERY_TIER} --strict")
    assert checked.code == 0


def test_libmodbus_fails_only_for_answering_another_protocol(serve: Serve, tmp_path: Path) -> None:
    port = serve("libmodbus")
    accused = run(port, tmp_path, f"--profile modbus {EVERY_TIER}").accused()
    (reply,) = exchange(port, bytes.fromhex("0001 0001 0006 01 03 0000 0001"))
    assert reply[7:] == bytes.fromhex("03 02 0000")
    assert list(accused) == ["modbus.foreign-protocol"]
    resend(port, accused["modbus.foreign-protocol"])


@pytest.mark.parametrize("peer", ["pymodbus", "libmodbus"])
def test_a_plain_store_is_no_power_controller(serve: Serve, tmp_path: Path, peer: str) -> None:
    port = serve(peer)
    options = "--profile bluelog-rpc --allow write --firmware 34.2.6 --time-scale 30"
    options += " --set setpoint=relative"
    assert "does not fit the profile" in misfit(run(port, tmp_path / "empty", options))
    # With the map's version it passes for a controller that holds its plant at 0 %.
    exchange(port, struct.pack(">HHHBBHHBHH", 1, 0, 11, 10, 16, 3902, 2, 4, 1, 42))
    held = run(port, tmp_path / "held", options).accused()
    assert set(held) == {"rpc.read-ranges", "rpc.timestamp-moves"}
    accused = run(port, tmp_path, f"{options} --site bench").accused()
    at_fault = {
        check: {finding["address"] for finding in saved["findings"]}
        for check, saved in accused.items()
    }
    assert at_fault == {
        "rpc.read-ranges": {5006},  # a valid time of 0
        "rpc.timestamp-moves": {3900},
        "rpc.setpoint-read-back": {8},  # 5000 is stored, and goes nowhere
        "rpc.valid-time-out-of-range": {5006},  # anything is stored
    }
    assert [read_float(port, address) for address in (5000, 5002, 5006)] == [0, 0, 0]
    for check in ("rpc.read-ranges", "rpc.timestamp-moves"):
        assert not any(resend(port, accused[check])[-1][9:])
    resend(port, accused["rpc.setpoint-read-back"])
    assert read_float(port, 5000) > 0
    assert read_float(port, 8) == 0
    write_256 = bytes.fromhex("0001 0000 000B 0A 10 138E 0002 04 0000 4380")
    assert exchange(port, write_256)[0][7] == 16
    assert read_float(port, 5006) == 256
