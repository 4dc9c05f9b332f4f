"""The plant checks against a plant model that is not ours."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from conftest import REGCHECK, Run, Serve, run
from opender_plant import REACTIVE_RESPONSE_TIME, RESPONSE_TIME, THRESHOLD

SCALE = "20"
OPTIONS = (
    f"--profile bluelog-power-control --firmware 34.2.6 --time-scale {SCALE} "
    "--allow write,actuate --site bench --set settle=20s"
)
FREQUENCY = ["overfrequency"]
# The map implements the relative setpoints, the methods and the two test signals.
PLANT = [
    f"{setpoint}-{rule}"
    for setpoint in ("active-setpoint", "reactive-setpoint", "power-factor")
    for rule in ("acts", "followed", "needs-activation", "deactivation")
] + ["overfrequency", "underfrequency", "reference-power", "q-v-curve"]


def check(port: int, folder: Path, names: list[str]) -> Run:
    only = "".join(f" --only power-control.{name}" for name in names)
    return run(port, folder, f"{OPTIONS}{only} --only physics.*")


def characteristics(old: Run, new: Run) -> list[str]:
    command = [REGCHECK, "diff", old.folder / "report.json", new.folder / "report.json", "--json"]
    diff = json.loads(subprocess.run(command, capture_output=True, timeout=60).stdout)
    assert diff["regressions"] == []
    assert all(item["kind"] == "characteristic" for item in diff["changes"]), diff
    return [json.dumps(item) for item in diff["changes"]]


def test_opender_is_measured_and_never_accused(serve: Serve, tmp_path: Path) -> None:
    plans = {"whole": ("5", PLANT), "old": ("5", FREQUENCY)}
    plans |= {"same": ("5", FREQUENCY), "new": ("4", FREQUENCY)}
    ports = {name: serve("opender", SCALE, droop) for name, (droop, _) in plans.items()}
    with ThreadPoolExecutor(2) as pool:
        whole, old, same, new = pool.map(
            lambda name: check(ports[name], tmp_path / name, plans[name][1]), plans
        )

    assert [(done.code, done.accused()) for done in (whole, old, same, new)] == [(0, {})] * 4
    verdicts = {entry["id"]: entry["verdict"] for entry in whole.report()["checks"]}
    assert {verdicts[f"power-control.{name}"] for name in PLANT} == {"pass"}, verdicts
    measured = {entry["name"]: entry["value"] for entry in whole.report()["measurements"]}
    print(measured)
    assert measured["lfsm-o-droop"] == pytest.approx(5, rel=0.1)
    assert measured["lfsm-o-threshold"] - 50 == pytest.approx(THRESHOLD, rel=0.1)
    assert measured["lfsm-o-response-time"] == pytest.approx(RESPONSE_TIME, rel=0.1)
    assert measured["q-response-time"] == pytest.approx(REACTIVE_RESPONSE_TIME, rel=0.2)

    assert characteristics(old, same) == []
    [change] = characteristics(old, new)
    assert "lfsm-o-droop" in change
