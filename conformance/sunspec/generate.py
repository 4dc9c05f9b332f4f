"""Writes models.tsv from the SunSpec Alliance's JSON definitions: `generate.py FOLDER`.

The PyPI package pysunspec2 has them in `sunspec2/models/json`. Only the facts are taken.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HEADER = """\
# The layouts of the published SunSpec models, written by generate.py. The definitions are the work
# of the SunSpec Alliance (https://sunspec.org), as shipped in pysunspec2 under Apache-2.0.
# model ID NAME | group NAME COUNT SYNC | end | NAME TYPE SIZE FLAGS SCALE UNITS SYMBOLS
# Flags: M mandatory, W writable, S static, I required by the IEEE 1547 profile.
# Each model's ID and L are implied.
"""
FLAGS = [("mandatory", "M", "M"), ("access", "RW", "W"), ("static", "S", "S")]


def rows(group: dict[str, Any], skip: int) -> Iterator[list[object]]:
    for point in group.get("points", [])[skip:]:
        flags = "".join(flag for key, value, flag in FLAGS if point.get(key) == value)
        flags += "I" * any(name.startswith("IEEE 1547") for name in point.get("standards", []))
        symbols = ",".join(f"{s['value']}={s['name']}" for s in point.get("symbols", []))
        scale, units = point.get("sf", ""), point.get("units", "").strip()
        yield [point["name"], point["type"], point["size"], flags, scale, units, symbols]
    for inner in group.get("groups", []):
        yield ["group", inner["name"], inner.get("count", 1), "sync" * (inner["type"] == "sync")]
        yield from rows(inner, 0)
        yield ["end"]


def table(folder: Path) -> str:
    models = [json.loads(path.read_text()) for path in folder.glob("model_*.json")]
    lines = []
    for model in sorted(models, key=lambda model: int(model["id"])):
        lines += [["model", model["id"], model["group"]["name"]], *rows(model["group"], 2)]
    return HEADER + "".join("\t".join(map(str, line)).rstrip("\t") + "\n" for line in lines)


if __name__ == "__main__":
    Path(__file__).with_name("models.tsv").write_text(table(Path(sys.argv[1])))
