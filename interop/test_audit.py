"""`regcheck audit` beside tshark, on other people's captures and on those that tcpdump takes."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest
from dv_interfaces.drivers.meteocontrol import Meteocontrol

from conftest import HOST, REGCHECK, Json, Serve, run

# Public captures, which are not ours to ship.
PCAPS = sorted(Path(os.environ.get("PCAPS", "absent")).glob("*.pcap"))
TIME_SCALE = 200
VALID_TIME = 10 * 60 / TIME_SCALE

# It runs in a process of its own, since pymodbus sets up its logging for a whole process.
PYMODBUS_CLIENT = """
import asyncio, sys
from pymodbus import pymodbus_apply_logging_config
from pymodbus.client import AsyncModbusTcpClient

async def curtail():
    async with AsyncModbusTcpClient(sys.argv[1], port=int(sys.argv[2])) as client:
        for _ in range(80):
            await client.write_registers(5000, [0, 0x41F0], device_id=10)
            await client.read_holding_registers(0, count=46, device_id=10)
            await asyncio.sleep(0.05)

pymodbus_apply_logging_config("DEBUG", sys.argv[3])
asyncio.run(curtail())
"""

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="tcpdump needs root")


@contextmanager
def tcpdump(file: Path, port: int, *options: str) -> Iterator[None]:
    command = ["tcpdump", "-Z", "root", "--immediate-mode", "-B", "32768", "-w", str(file)]
    only_ours = f"host {HOST} and tcp port {port}"
    with subprocess.Popen(
        [*command, *(options or ("-i", "lo")), only_ours], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stderr is not None
            assert any("listening on" in line for line in process.stderr)
            yield
            time.sleep(0.3)
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=20)


def audit(file: Path, folder: Path, options: str) -> tuple[list[int], dict[str, Json]]:
    """The totals, and the checks of the first server by id."""
    command = [REGCHECK, "audit", str(file), "--out", str(folder), *options.split()]
    assert subprocess.run(command, timeout=120).returncode == 0
    summary = json.loads((folder / "audit.json").read_text())
    report = json.loads((folder / summary["endpoints"][0]["folder"] / "report.json").read_text())
    totals = [summary[key] for key in ("requests", "replies", "exceptions")]
    return totals, {check["id"]: check for check in report["checks"]}


def accused(checks: dict[str, Json]) -> list[str]:
    return [name for name, check in checks.items() if check["verdict"] in ("fail", "warn")]


def tshark(file: Path, port: int, *fields: str) -> list[list[str]]:
    command = ["tshark", "-n", "-r", str(file), "-o", f"mbtcp.tcp.port:{port}", "-Y", "modbus"]
    command += ["-T", "fields", *(word for field in fields for word in ("-e", field))]
    return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]


def tshark_totals(file: Path, port: int) -> list[int]:
    totals = [0, 0, 0]
    fields = ("tcp.dstport", "modbus.func_code", "modbus.exception_code")
    for destination, functions, exceptions in tshark(file, port, *fields):
        totals[destination != str(port)] += len(functions.split(","))
        totals[2] += len(exceptions.split(",")) if exceptions else 0
    return totals


@pytest.mark.parametrize("file", PCAPS, ids=lambda file: file.name)
def test_the_counts_on_public_captures_are_tsharks(file: Path, tmp_path: Path) -> None:
    totals, checks = audit(file, tmp_path, "")
    assert totals == tshark_totals(file, 502)
    assert accused(checks) == (["client.connections"] if "Small" in file.name else [])


@needs_root
@pytest.mark.parametrize(
    "link", ["-i lo", "-i lo --nano", "-i any -y LINUX_SLL", "-i any -y LINUX_SLL2"]
)
def test_the_counts_on_what_tcpdump_takes_are_tsharks(
    serve: Serve, tmp_path: Path, link: str
) -> None:
    port, file = serve("--profile", "modbus"), tmp_path / "capture.pcap"
    with tcpdump(file, port, *link.split()):
        # tshark does not count a request that is split inside its header.
        options = "--profile modbus --skip modbus.split-request"
        assert run(port, tmp_path / "run", options).code == 0
    totals, checks = audit(file, tmp_path / "audit", f"--port {port} --skip client.*")
    assert totals == tshark_totals(file, port)
    assert totals[0] > 50
    assert totals[2] > 0
    assert accused(checks) == []


@needs_root
@pytest.mark.parametrize("renews", [False, True])
def test_a_trader_is_blamed_only_for_the_lapse_of_its_curtailment(
    serve: Serve, tmp_path: Path, renews: bool
) -> None:
    port = serve("--profile", "bluelog-rpc", "--time-scale", str(TIME_SCALE))
    file = tmp_path / "capture.pcap"
    with tcpdump(file, port), Meteocontrol(HOST, port) as logger:
        for cycle in range(15):
            if renews or cycle == 0:
                logger.set_limitation_dv_percent(30)
            logger.read_production()
            limit = logger.read_effective_limit_percent()
            time.sleep(VALID_TIME / 10)
    assert limit == (30 if renews else 100)
    options = f"--profile bluelog-rpc --port {port} --time-scale {TIME_SCALE}"
    _, checks = audit(file, tmp_path / "audit", options)
    assert accused(checks) == ([] if renews else ["client.lapsed-curtailment"])
    if not renews:
        writes = [
            row[0]
            for row in tshark(file, port, "frame.number", "modbus.func_code")
            if row[1] == "16"
        ]
        packets = checks["client.lapsed-curtailment"]["findings"][0]["packets"]
        assert packets[:2] == [int(number) for number in writes]


def test_tshark_reads_what_the_simulator_records(serve: Serve, tmp_path: Path) -> None:
    file = tmp_path / "sim.pcapng"
    port = serve("--profile", "bluelog-rpc", "--record", str(file))
    with Meteocontrol(HOST, port) as logger:
        logger.set_limitation_dv_percent(30)
        logger.read_production()
    totals, checks = audit(file, tmp_path / "audit", "--profile bluelog-rpc")
    assert totals == tshark_totals(file, port)
    assert totals[0] >= 2
    assert accused(checks) == []


def verdicts_of_curtailments(folder: Path) -> list[tuple[float, str]]:
    (report,) = folder.glob("*/report.json")
    rows = json.loads(report.read_text())["curtailments"]
    return [(row["limit"], row["verdict"]) for row in rows]


@pytest.mark.parametrize(
    ("fault", "verdict"), [((), "followed"), (("--fault", "setpoint-inert"), "not-followed")]
)
def test_the_log_of_pymodbus_is_audited(
    serve: Serve, tmp_path: Path, fault: tuple[str, ...], verdict: str
) -> None:
    port = serve("--profile", "bluelog-rpc", "--time-scale", str(TIME_SCALE), *fault)
    file = tmp_path / "client.log"
    subprocess.run(
        [sys.executable, "-c", PYMODBUS_CLIENT, HOST, str(port), str(file)], check=True, timeout=60
    )
    options = f"--profile bluelog-rpc --time-scale {TIME_SCALE}"
    totals, checks = audit(file, tmp_path / "audit", options)
    assert totals == [160, 160, 0]
    assert accused(checks) == (["plant.within-limits"] if fault else [])
    assert verdicts_of_curtailments(tmp_path / "audit") == [(30, verdict)]


def test_the_log_of_mbpoll_is_audited(serve: Serve, tmp_path: Path) -> None:
    port, file = serve("--profile", "bluelog-rpc"), tmp_path / "mbpoll.log"
    command = f"mbpoll -v -m tcp -p {port} -0 -1 -a 10 -t 4:float"
    with file.open("w") as log:
        for request in (f"-r 5000 {HOST} 30", f"-r 0 -c 23 {HOST}", f"-r 60000 {HOST}"):
            subprocess.run(f"{command} {request}".split(), stdout=log, stderr=log, timeout=20)
    totals, checks = audit(file, tmp_path / "audit", "--profile bluelog-rpc")
    assert totals == [3, 3, 1]
    assert accused(checks) == []
    assert checks["client.illegal-value"]["verdict"] == "pass"
    assert verdicts_of_curtailments(tmp_path / "audit") == [(30, "unknown")]
