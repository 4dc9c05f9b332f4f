"""Starts servers on loopback, and runs the regcheck binary named by `REGCHECK`."""

import json
import os
import select
import subprocess
import sys
import threading
import tty
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

HOST = "127.0.0.1"
REGCHECK = os.environ["REGCHECK"]

# Register images of real inverters, which are not ours to ship.
CAPTURES = sorted(Path(os.environ.get("CAPTURES", "absent")).glob("*.json"))

Serve = Callable[..., int]
Json = dict[str, Any]


@pytest.fixture
def serve() -> Iterator[Serve]:
    """Starts a peer by name, or else `regcheck sim` with these arguments; returns its port."""
    started: list[subprocess.Popen[str]] = []

    def start(*arguments: str) -> int:
        if arguments[0].startswith("--"):
            command = [REGCHECK, "sim", "--listen", f"{HOST}:0", *arguments]
        elif arguments[0] == "opender":
            script = Path(__file__).with_name("opender_plant.py")
            command = [sys.executable, str(script), *arguments[1:]]
        else:
            command = [sys.executable, str(Path(__file__).with_name("servers.py")), *arguments]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        started.append(server)
        assert server.stdout is not None
        return int(server.stdout.readline().rsplit(":", 1)[1])

    yield start
    for server in started:
        server.kill()
        server.communicate()


@pytest.fixture
def cable() -> Iterator[tuple[str, str]]:
    """Two ptys, joined as by a serial cable."""
    ends = [os.openpty(), os.openpty()]
    near, far = (master for master, _ in ends)
    done = threading.Event()

    def carry() -> None:
        while not done.is_set():
            for ready in select.select([near, far], [], [], 0.1)[0]:
                os.write(far if ready == near else near, os.read(ready, 4096))

    for _, port in ends:
        tty.setraw(port)
    carrier = threading.Thread(target=carry)
    carrier.start()
    yield os.ttyname(ends[0][1]), os.ttyname(ends[1][1])
    done.set()
    carrier.join()
    for pair in ends:
        for descriptor in pair:
            os.close(descriptor)


@dataclass
class Run:
    code: int
    folder: Path

    def report(self) -> Json:
        report: Json = json.loads((self.folder / "report.json").read_text())
        return report

    def accused(self) -> dict[str, Json]:
        """The counterexample of each check that failed or warned."""
        checks = self.report()["checks"]
        return {
            check["id"]: json.loads((self.folder / check["counterexample"]).read_text())
            for check in checks
            if check["verdict"] in ("fail", "warn")
        }


def run(target: int | str, folder: Path, options: str) -> Run:
    """`target` is a port on loopback, or anything that `--target` takes."""
    where = f"{HOST}:{target}" if isinstance(target, int) else target
    command = [REGCHECK, "run", "--target", where, "--out", str(folder)]
    return Run(subprocess.run(command + options.split(), timeout=180).returncode, folder)


def listing(arguments: str) -> list[Json]:
    """The output of a command that takes `--json`."""
    entries: list[Json] = json.loads(
        subprocess.check_output([REGCHECK, *arguments.split(), "--json"], timeout=60)
    )
    return entries


@pytest.fixture(autouse=True)
def state_folder(tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch) -> None:
    """Keeps the tests' locks and journals out of the user's own."""
    monkeypatch.setenv("REGCHECK_STATE", str(tmp_path_factory.mktemp("state")))
