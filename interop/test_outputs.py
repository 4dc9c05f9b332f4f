"""Other people's readers, on the files that a run writes."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from junitparser import Failure, JUnitXml

from conftest import CAPTURES, REGCHECK, run


def test_junitparser_reads_the_verdicts(tmp_path: Path) -> None:
    ended = run("sim", tmp_path, "--profile sunspec --fault broken-utf-8")
    cases = [case for suite in JUnitXml.fromfile(str(tmp_path / "junit.xml")) for case in suite]
    failed = [case.name for case in cases if any(isinstance(r, Failure) for r in case.result)]
    assert failed == list(ended.accused()) == ["sunspec.MOD-1"]
    assert len(cases) == len(ended.report()["checks"])


@pytest.mark.parametrize("options", ["", "--set sim.line=rtu", "--fault exception-length"])
def test_tshark_decodes_every_request_as_modbus(tmp_path: Path, options: str) -> None:
    run("sim", tmp_path, f"--profile bluelog-rpc --allow write --cases 1 {options}")
    fields = ["-e", "tcp.dstport", "-e", "modbus.func_code", "-e", "modbus.reference_num"]
    command = ["tshark", "-n", "-r", str(tmp_path / "traffic.pcapng"), "-T", "fields", *fields]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    requests = [row[1:] for row in rows if row[0] == "502"]
    assert {function for function, _ in requests} - {"4"} == {"3", "16"}
    assert ["16", "5000"] in requests
    assert sum(row[1] != "" for row in rows) > 1.9 * len(requests) > 500


@pytest.mark.skipif(not CAPTURES, reason="CAPTURES is not set")
def test_a_real_update_differs_in_its_firmware_and_one_point(tmp_path: Path) -> None:
    old, new = (path for path in CAPTURES if path.name.startswith("sma"))
    for name, capture in [("old", old), ("new", new)]:
        run(f"image:{capture}", tmp_path / name, "--profile sunspec")
    command = [REGCHECK, "diff", "old", "new", "--json"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    diff = json.loads(ended.stdout)
    assert diff["old"]["firmware"] != diff["new"]["firmware"]
    assert (ended.returncode, [item["address"] for item in diff["regressions"]]) == (1, [40567])
    assert [item["kind"] for item in diff["changes"]] == ["firmware"]
    assert diff["fixes"] == diff["gains"] == diff["not_observed"] == []


def test_the_notices_have_each_dependency_with_its_licence() -> None:
    root = Path(__file__).parent.parent
    printed = subprocess.check_output([sys.executable, root / ".github/notices.py"], timeout=120)
    notices = {notice.split()[0]: notice for notice in printed.decode().split("=" * 80 + "\n")[1:]}
    manifest = tomllib.loads((root / "Cargo.toml").read_text())
    assert set(manifest["dependencies"]) <= set(notices)
    assert "criterion" not in notices
    for name in ("option-ext", "serialport"):
        assert "Mozilla Public" in notices[name]
        assert "Source: https://" in notices[name]
    assert "Permission is hereby granted" in notices["maud"]
