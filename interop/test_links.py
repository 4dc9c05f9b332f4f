"""A correct device behind other people's gateways is not accused."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from conftest import HOST, REGCHECK, Serve, listing, run

Start = Callable[..., subprocess.Popen[str]]
# The timed checks are judged elsewhere, and would take minutes here.
UNTIMED = {
    "bluelog-rpc": ["modbus.*", "*readable", "*ranges", "*mirror", "*read-back", "*reads-agree"],
    "sunspec": ["modbus.*", "*DEV-*", "*MOD-[12]", "*MB-*", "*EXC-[13]", "*TCP-*", "*RTU-[123]"],
}


@pytest.fixture
def start() -> Iterator[Start]:
    started: list[subprocess.Popen[str]] = []

    def start_one(*command: str) -> subprocess.Popen[str]:
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1]

    yield start_one
    for process in started:
        process.kill()
        process.communicate()


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


def await_listener(port: int) -> None:
    for _ in range(100):
        try:
            socket.create_connection((HOST, port), timeout=1).close()
            return
        except ConnectionRefusedError:
            time.sleep(0.1)
    pytest.fail(f"nothing listens on {port}")


def ser2net(start: Start, cable: tuple[str, str], folder: Path, *simulator: str) -> int:
    device, gateway = cable
    served = start(REGCHECK, "sim", "--listen", f"rtu://{device}?baud=115200", *simulator)
    assert served.stdout is not None
    assert "listening" in served.stdout.readline()
    port = free_port()
    configuration = folder / "ser2net.yaml"
    configuration.write_text(
        "connection: &line\n"
        f"  accepter: tcp(nodelay),{HOST},{port}\n"
        f"  connector: serialdev,{gateway},115200n81,local\n"
        "  options:\n    kickolduser: true\n"
    )
    start("/usr/sbin/ser2net", "-n", "-u", "-c", str(configuration), "-P", str(folder / "pid"))
    await_listener(port)
    return port


def modbus_proxy(start: Start, device: int, timeout: int) -> int:
    port = free_port()
    program = str(Path(sys.executable).with_name("modbus-proxy"))
    ends = ["-b", f"tcp://{HOST}:{port}", "--modbus", f"tcp://{HOST}:{device}"]
    start(program, *ends, "--timeout", str(timeout))
    await_listener(port)
    return port


def assert_sound(target: int | str, folder: Path, profile: str, timeout: str) -> None:
    options = f"--profile {profile} --timeout {timeout} --site bench --allow write,malformed"
    options += "".join(f" --only {glob}" for glob in UNTIMED[profile])
    checked = run(target, folder / "out", options)
    assert checked.accused() == {}
    assert checked.code == 0
    report = checked.report()
    assert report["summary"]["pass"] > 20
    assert report["write_requests"] > 0


@pytest.mark.parametrize(
    "simulator",
    [
        "--profile bluelog-rpc --set sim.echo=yes --set sim.stray-byte=before",
        "--profile sunspec",
    ],
)
def test_through_ser2net(
    start: Start, cable: tuple[str, str], tmp_path: Path, simulator: str
) -> None:
    port = ser2net(start, cable, tmp_path, *simulator.split())
    assert_sound(f"rtu+tcp://{HOST}:{port}", tmp_path, simulator.split()[1], "1s")


def test_ser2net_taken_for_modbus_tcp_gets_the_right_target(
    start: Start, cable: tuple[str, str], tmp_path: Path
) -> None:
    port = ser2net(start, cable, tmp_path, "--profile", "sunspec")
    checked = run(port, tmp_path / "out", "--profile sunspec --timeout 500ms")
    (why,) = checked.report()["unreachable"]
    assert f"--target rtu+tcp://{HOST}:{port}" in why


@pytest.mark.parametrize("profile", ["bluelog-rpc", "sunspec"])
def test_through_modbus_proxy(serve: Serve, start: Start, tmp_path: Path, profile: str) -> None:
    """It tries each request twice, so an unanswered one blocks it for six of our timeouts."""
    port = modbus_proxy(start, serve("--profile", profile), 1)
    assert_sound(port, tmp_path, profile, "330ms")


@pytest.mark.parametrize("peer", ["pymodbus", "libmodbus"])
def test_detect_takes_a_plain_store_for_nothing_more(serve: Serve, peer: str) -> None:
    found = listing(f"detect --target {HOST}:{serve(peer)}")
    assert [(row["profile"], row["units"]) for row in found["profiles"]] == [("modbus", [1])]
