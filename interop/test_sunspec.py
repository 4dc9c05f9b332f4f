"""pysunspec2 against our simulator, and our checks against real inverters' registers."""

import importlib.util
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl
import pytest
import sunspec2
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from conftest import CAPTURES, HOST, REGCHECK, Serve, listing, run

MODELS = Path(sunspec2.__file__).with_name("models") / "json"
# The captures' own unit ids differ, so each is served under this one.
UNIT = "1"


def points_of(group: Any) -> Iterator[Any]:  # noqa: ANN401
    yield from group.points.values()
    for inner in group.groups.values():
        for each in inner if isinstance(inner, list) else [inner]:
            yield from points_of(each)


def assert_pysunspec2_agrees(port: int, profile: str) -> int:
    """Returns how many points were compared."""
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr=HOST, ipport=port, timeout=5)
    device.base_addr_list = [50000, 40000]
    device.scan()
    device.close()
    read = listing(f"read --profile {profile} --target {HOST}:{port}")
    ours = {point["address"]: point for point in read if point["model"] is not None}
    compared = 0
    for model in device.model_list:
        for point in points_of(model) if model.model_def else []:
            own, theirs = ours[model.model_addr + point.offset], point.cvalue
            assert own["name"].split(".")[-1] == point.pdef["name"]
            if own["type"] == "pad":
                continue
            if own["type"] in ("eui48", "ipaddr", "ipv6addr") and own["value"] is not None:
                digits = f"{theirs:x}" if isinstance(theirs, int) else theirs.replace(":", "")
                assert int(own["raw"].replace(" ", ""), 16) == int(digits, 16), own
            elif isinstance(theirs, int | float):
                assert own["value"] == pytest.approx(theirs, rel=1e-6), own
            else:
                # pysunspec2 keeps what follows the first NUL, which we report as a fault.
                assert own["value"] == (theirs and theirs.split("\0")[0]), own
            compared += 1
    return compared


@pytest.mark.parametrize(("profile", "least"), [("sunspec", 580), ("deif-asc", 180)])
def test_pysunspec2_agrees_on_our_simulator(serve: Serve, profile: str, least: int) -> None:
    # At night nothing moves between the two scans.
    port = serve("--profile", profile, "--set", "sim.plant=night")
    assert assert_pysunspec2_agrees(port, profile) > least


def test_openpyxl_edits_a_draft_and_pysunspec2_reads_the_claim(
    serve: Serve, tmp_path: Path
) -> None:
    path = tmp_path / "claim.xlsx"
    subprocess.run([REGCHECK, "pics", "--out", path], check=True, timeout=60)
    book = openpyxl.load_workbook(path)
    for name in set(book.sheetnames) - {"Instructions", "1", "701", "702", "704", "705"}:
        del book[name]
    edits = {"Mn": "Example", "WMaxRtg": 5000, "TmpAmb": "unimplemented"}
    for row in (row for sheet in book.worksheets[1:] for row in sheet.iter_rows()):
        row[3].value = edits.get(row[1].value, row[3].value)
    book.save(path)
    port = serve("--pics", str(path), "--set", "sim.plant=calm")
    device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr=HOST, ipport=port, timeout=5)
    device.scan()
    device.close()
    assert [model.model_id for model in device.model_list] == [1, 701, 704, 705, 702]
    common, measured, capacity = (device.models[model][0] for model in (1, 701, 702))
    assert (common.Mn.cvalue, capacity.WMaxRtg.cvalue) == ("Example", 5000)
    assert measured.TmpAmb.cvalue is None
    assert 4000 < measured.W.cvalue <= 5000


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.stem)
def test_pysunspec2_agrees_on_a_real_inverter(serve: Serve, capture: Path) -> None:
    assert assert_pysunspec2_agrees(serve("--image", str(capture), "--unit", UNIT), "sunspec") > 400


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda path: path.stem)
@pytest.mark.parametrize("served", [False, True])
def test_a_real_inverter_gives_the_findings_of_its_readme(
    serve: Serve, tmp_path: Path, capture: Path, served: bool
) -> None:
    rows = capture.with_name("README.md").read_text().splitlines()
    place = next(place for place, row in enumerate(rows) if capture.name in row)
    text = rows[place] + (rows[place - 1] if "those 12" in rows[place] else "")
    pads = "".join(re.findall("pad 0 at [^;]*", text))
    listed = [{int(at) for at in re.findall(r"\b4\d{4}\b", part)} for part in (text, pads)]
    target = serve("--image", str(capture), "--unit", UNIT) if served else f"image:{capture}"
    ended = run(target, tmp_path, "--profile sunspec --seed 1")
    found = {id: {at["address"] for at in seen["findings"]} for id, seen in ended.accused().items()}
    expected = {"sunspec.MOD-1": listed[0] - listed[1], "sunspec.pad": listed[1]}
    if capture.stem == "kaco-blueplanet-8.6tl3":
        # Two of its rated power factors read -14.656, which the README does not list.
        expected["physics.plausible-settings"] = {40198, 40201}
    # Each of these inverters gives its power factor as a fraction, though the unit is percent.
    factors = ended.accused()["physics.power-triangle"]["findings"]
    assert {at["actual"] for at in factors} <= {"1 Pct", "-1 Pct", "-0.996 Pct"}
    del found["physics.power-triangle"]
    assert (ended.code, found) == (1, {id: points for id, points in expected.items() if points})


def test_our_table_is_what_the_generator_writes() -> None:
    folder = Path(__file__).parent.parent / "conformance" / "sunspec"
    spec = importlib.util.spec_from_file_location("generate", folder / "generate.py")
    assert spec is not None
    assert spec.loader is not None
    generator = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(generator)
    assert generator.table(MODELS) == (folder / "models.tsv").read_text()


def test_the_official_definitions_load_to_the_same_points() -> None:
    read = "read --profile sunspec --set sim.plant=night"
    assert listing(f"{read} --models {MODELS}") == listing(read)


def test_mbpoll_reads_the_asc_over_a_pty(cable: tuple[str, str]) -> None:
    def read(options: str) -> list[str]:
        line = ["mbpoll", "-m", "rtu", "-b", "9600", "-P", "none", "-0", "-1", *options.split()]
        output = subprocess.check_output([*line, cable[1]], text=True, timeout=20)
        return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)

    command = [REGCHECK, "sim", "--profile", "deif-asc", "--listen", f"rtu://{cable[0]}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            assert simulator.stdout is not None
            assert simulator.stdout.readline().startswith("listening on rtu://")
            assert read("-t 3 -r 504 -c 4") == ["231", "231", "231", "5002"]
            assert read("-t 3:int -B -r 536") == ["1234560"]
            assert read("-t 4:hex -r 50000 -c 2") == ["0x5375", "0x6E53"]
            assert read("-t 1 -r 4590") == ["0"]
        finally:
            simulator.kill()
