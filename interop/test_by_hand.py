"""The recipe for pytest, and the mbpoll commands of a report."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from conftest import HOST, REGCHECK, Serve, run

RECIPE = Path(__file__).parent.parent / "docs/examples/test_device.py"


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("", 0, "1 passed"),
        ("--fault never-expires", 1, "1 failed"),
        ("--allow actuate", 1, "needs --allow write"),
    ],
)
def test_pytest_gives_the_verdict_of_an_own_test(
    options: str, code: int, words: str, tmp_path: Path
) -> None:
    environment = os.environ | {
        "PATH": f"{Path(REGCHECK).parent}{os.pathsep}{os.environ['PATH']}",
        "REGCHECK_OPTIONS": f"--profile bluelog-rpc --set sim.plant=calm {options}",
    }
    command = [sys.executable, "-B", "-m", "pytest", "-p", "no:cacheprovider", str(RECIPE)]
    ended = subprocess.run(
        command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (ended.returncode, words in ended.stdout) == (code, True), ended.stdout


def test_the_mbpoll_commands_of_a_report_show_the_fault(serve: Serve, tmp_path: Path) -> None:
    faulty = ("--profile", "bluelog-rpc", "--fault", "setpoint-dropped-write")
    options = (
        "--profile bluelog-rpc --site bench --allow write --seed 1 --only rpc.setpoint-read-back"
    )
    (counterexample,) = run(serve(*faulty), tmp_path, options).accused().values()
    script = "\n".join(counterexample["mbpoll"])

    def last_reading(port: int) -> dict[str, str]:
        environment = os.environ | {"HOST": HOST, "PORT": str(port)}
        printed = subprocess.check_output(
            ["sh", "-ec", script], env=environment, text=True, timeout=60
        )
        return dict(re.findall(r"\[(\d+)\]:\s+0x(\w+)", printed))

    # The display has no value on the faulty device, and 87.5 % on a correct one.
    assert last_reading(serve(*faulty))["9"] == "7FC0"
    assert last_reading(serve("--profile", "bluelog-rpc"))["9"] == "42AF"
