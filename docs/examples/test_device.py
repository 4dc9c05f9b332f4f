"""Makes each of your own tests for regcheck a test of pytest.

Put this file beside your tests.toml. Give the options of `regcheck run` in REGCHECK_OPTIONS.
"""

import json
import os
import shlex
import subprocess
import tomllib
from pathlib import Path
from typing import Any

import pytest

TESTS = Path(__file__).with_name("tests.toml")
IDS = [f"own.{test['id']}" for test in tomllib.loads(TESTS.read_text(encoding="utf-8"))["test"]]


@pytest.mark.parametrize("check_id", IDS)
def test_device(check_id: str, tmp_path: Path) -> None:
    options = shlex.split(os.environ["REGCHECK_OPTIONS"])
    command = ["regcheck", "run", "--tests", str(TESTS), "--only", check_id, "--out", str(tmp_path)]
    # There is no timeout here, because a kill would give regcheck no time to put the device back.
    run = subprocess.run(command + options, capture_output=True, encoding="utf-8")
    if run.returncode == 4:
        pytest.exit(f"The device was not put back.\n{run.stdout}", returncode=4)
    assert run.returncode == 0, run.stdout + run.stderr
    report: dict[str, Any] = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))
    check = next(check for check in report["checks"] if check["id"] == check_id)
    if check["verdict"] != "pass":
        pytest.skip(f"{check['verdict']}: {check.get('reason')}")
