"""Prints the licence notices that must go with a regcheck binary for this machine."""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
NOTICE_FILE = re.compile(r"licen[cs]e|copying|copyright|notice|unlicense", re.IGNORECASE)

Package = dict[str, Any]


def cargo(arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments.split()], cwd=ROOT, encoding="utf-8")


def dependencies() -> list[Package]:
    """The crates that go into the binary. Those of the tests and the benchmarks are left out."""
    tree = cargo("tree --locked --package regcheck --edges normal --prefix none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()[1:]}
    host = cargo("-vV").split("host: ")[1].split()[0]
    metadata = json.loads(cargo(f"metadata --locked --format-version 1 --filter-platform {host}"))
    return [it for it in metadata["packages"] if (it["name"], f"v{it['version']}") in linked]


def texts(package: Package) -> list[Path]:
    """The crate's own licence files, or the standard texts where it only names its licence."""
    entries = Path(package["manifest_path"]).parent.iterdir()
    named = [entry for entry in entries if NOTICE_FILE.match(entry.name)]
    own = [file for entry in named for file in (entry, *entry.glob("*")) if file.is_file()]
    if not own and "MIT" not in (package["license"] or ""):
        sys.exit(f"{package['name']} has no licence file. Find its text, and add it here.")
    return sorted(own)


def notice(package: Package) -> str:
    name, version = package["name"], package["version"]
    lines = ["=" * 80, f"{name} {version}", f"Licence: {package['license']}"]
    # The MPL asks that whoever gets the binary is told where the source is.
    lines.append(f"Source: {package['repository'] or f'the crate {name}'}, version {version}")
    files = texts(package)
    lines += [f"\n{file.read_text(encoding='utf-8', errors='replace')}" for file in files]
    if not files:
        terms = (ROOT / "LICENSE-MIT").read_text(encoding="utf-8")
        holders = ", ".join(package["authors"]) or f"the authors of {name}"
        lines += [f"\nCopyright (c) {holders}\n", terms[terms.index("Permission") :]]
    return "\n".join(lines)


if __name__ == "__main__":
    sys.stdout.buffer.write("\n".join(map(notice, dependencies())).encode())
