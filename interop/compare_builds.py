"""Compares the verdicts of two builds of regcheck, on every profile with every fault.

Each run is a whole run on the embedded simulator. The exit code is 1 if a verdict differs.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TARGET = Path(__file__).resolve().parent.parent / "target"
CORRECT = "no fault"
EXIT_CODE = "the exit code"
LONGEST_RUN_SECONDS = 900

# For each check, its verdict and its reason.
Verdicts = dict[str, list[str]]


@dataclass(frozen=True)
class Case:
    """One run, which both builds make."""

    profile: str
    fault: str
    caught_by: tuple[str, ...]
    seed: int

    def arguments(self) -> list[str]:
        families = {check.split(".")[0] for check in self.caught_by}
        words = ["fuzz" if "fuzz" in families else "run"]
        words += ["--profile", self.profile, "--seed", str(self.seed)]
        if self.fault != CORRECT:
            words += ["--fault", self.fault]
        if families & {"soak", "physics"}:
            words += ["--soak", "6m"]
        return words


class Build:
    """One binary. Its verdicts are kept by its hash, so that a release has to run only once."""

    def __init__(self, binary: Path, cache: Path) -> None:
        self.binary = binary.resolve()
        self.folder = cache / hashlib.sha256(binary.read_bytes()).hexdigest()[:16]
        self.folder.mkdir(parents=True, exist_ok=True)

    def listed(self, *what: str) -> Any:  # noqa: ANN401
        command = [str(self.binary), "list", *what, "--json"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    def faults(self, profile: str) -> dict[str, tuple[str, ...]]:
        faults = self.listed("faults", "--profile", profile)
        return {CORRECT: ()} | {fault["name"]: tuple(fault["caught_by"]) for fault in faults}

    def verdicts(self, case: Case) -> Verdicts:
        kept = self.folder / f"{'_'.join(case.arguments())}.json"
        if not kept.exists():
            draft = kept.with_suffix(".part")
            draft.write_text(json.dumps(self.run(case)))
            draft.replace(kept)
        verdicts: Verdicts = json.loads(kept.read_text())
        return verdicts

    def run(self, case: Case) -> Verdicts:
        with tempfile.TemporaryDirectory() as folder:
            command = [str(self.binary), *case.arguments(), "--out", folder]
            ended = subprocess.run(command, capture_output=True, timeout=LONGEST_RUN_SECONDS)
            report = Path(folder, "report.json")
            checks = json.loads(report.read_text())["checks"] if report.exists() else []
        verdicts = {check["id"]: [check["verdict"], check.get("reason", "")] for check in checks}
        return verdicts | {EXIT_CODE: [str(ended.returncode), ""]}


def differences(old: Verdicts, new: Verdicts) -> list[str]:
    lines = []
    for check in old | new:
        (was, old_reason), (now, new_reason) = (
            run.get(check, ["absent", ""]) for run in (old, new)
        )
        if was != now:
            reason = new_reason or old_reason
            lines.append(f"{check}: {was} -> {now}" + (f" ({reason})" if reason else ""))
    return lines


def compare(old: Build, new: Build, profile: str, seeds: list[int]) -> int:
    """Prints what differs on one profile, and returns how many differences there are."""
    old_faults, new_faults = old.faults(profile), new.faults(profile)
    cases = [
        Case(profile, fault, caught_by, seed)
        for fault, caught_by in old_faults.items()
        for seed in seeds
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = list(pool.map(lambda case: (old.verdicts(case), new.verdicts(case)), cases))
    found = defaultdict(list)
    for case, (before, after) in zip(cases, runs, strict=True):
        for line in differences(before, after):
            found[line].append(f"{case.fault} at seed {case.seed}")
    count = sum(map(len, found.values()))
    verdicts = sum(len(before) - 1 for before, _ in runs)
    print(f"{profile}: {len(cases)} runs, {verdicts} verdicts, {count} differences", flush=True)
    for fault in new_faults.keys() - old_faults.keys():
        print(f"  only the new build has the fault {fault}")
    for line, places in sorted(found.items()):
        print(f"  {line}\n    with {', '.join(places)}", flush=True)
    return count


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path, help="the binary of the earlier build")
    parser.add_argument("new", type=Path, nargs="?", default=TARGET / "release/regcheck")
    parser.add_argument("--profile", action="append", help="only this one (default: all)")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--cache", type=Path, default=TARGET / "compare")
    options = parser.parse_args()
    for binary in (options.old, options.new):
        if not binary.is_file():
            parser.error(f"there is no binary at {binary}")
    old, new = Build(options.old, options.cache), Build(options.new, options.cache)
    profiles = options.profile or [profile["name"] for profile in old.listed("profiles")]
    return int(sum(compare(old, new, profile, options.seeds) for profile in profiles) > 0)


if __name__ == "__main__":
    sys.exit(main())
