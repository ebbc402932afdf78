"""What a release offered keeps working. Each folder here holds what that commit wrote; never edit one."""

import json
import runpy
from pathlib import Path

import pytest
from command_line import gapfill, write_take

from gapfill_cli import repair_file

HERE = Path(__file__).parent
FIRST = HERE / "94a1231"
RELEASED = json.loads((FIRST / "interface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "interface.py"))["interface"]()


@pytest.fixture
def take(tmp_path):
    write_take(tmp_path / "in.wav", seconds=4, channels=2)
    return tmp_path / "in.wav"


def gaps_in(mask, take):
    gaps = [result.gap for result in repair_file(take, None, mask=FIRST / mask, dry_run=True).gaps]
    return [
        (gap.start, gap.stop, gap.channels, gap.action, [(r.low_hz, r.high_hz) for r in gap.regions])
        for gap in gaps
    ]


@pytest.mark.parametrize("name", RELEASED)
def test_a_command_or_python_name_keeps_all_that_it_had(name, today):
    assert {key: today[name].get(key) for key in RELEASED[name]} == RELEASED[name]
    added = [value for key, value in today[name].items() if key not in RELEASED[name]]
    assert not any(value.endswith("required") for value in added)


@pytest.mark.parametrize("mask", ["detected.json", "detected.txt"])
def test_a_detected_mask_opens_whole(mask, take):
    assert gaps_in(mask, take) == [(4000, 4160, (0, 1), "fill", []), (12_000, 12_080, (1,), "fill", [])]


def test_a_report_opens_whole_as_a_mask(take):
    assert gaps_in("report.json", take) == [
        (4000, 4160, (1,), "fill", []),
        (8000, 10_400, (0, 1), "fill", [(300, 900)]),
        (20_000, 20_080, (0, 1), "insert", []),
        (24_000, 24_400, (0, 1), "cut", []),
    ]


def test_a_reports_labels_open_on_the_outputs_timeline(take):
    assert gaps_in("report.txt", take) == [
        (4000, 4160, (1,), "fill", []),
        (8000, 10_400, (0, 1), "fill", [(300, 900)]),
        (20_000, 20_080, (0, 1), "fill", []),
    ]


def test_a_report_keeps_its_keys(take):
    old, path = json.loads((FIRST / "report.json").read_text()), take.with_name("report.json")
    gapfill("auto", take, "--mask", FIRST / "report.json", "-o", take.with_name("out.wav"), "--report", path)
    new = json.loads(path.read_text())
    assert new["version"] == old["version"]
    assert old.keys() <= new.keys()
    assert all(was.keys() <= now.keys() for was, now in zip(old["gaps"], new["gaps"], strict=True))


def test_every_setting_of_a_released_report_is_still_taken(take):
    for engine, values in json.loads((FIRST / "report.json").read_text())["settings"].items():
        if isinstance(values, dict):
            used = repair_file(take, None, ["1:+9ms"], engine=engine, settings=values, dry_run=True).settings
            assert json.loads(json.dumps({key: used[engine][key] for key in values})) == values


def test_a_preset_opens_whole(take):
    settings = repair_file(take, None, ["1:+9ms"], preset=FIRST / "preset.toml", dry_run=True).settings
    assert (settings["hybrid"]["context"], settings["hybrid"]["shared_pitch"]) == (0.3, False)
    assert (settings["plca"]["components"], settings["repet"]["search"]) == (30, 10)
    assert (settings["temporal-ar"]["effort"], settings["lp-sinusoidal"]["partials"]) == ("quick", 20)
    assert settings["auto"]["engines"] == ("temporal-ar", "plca")


@pytest.mark.parametrize(
    "name", ["ambience", "clicks", "faithful", "fast", "percussive", "speech", "vibrato"]
)
def test_a_built_in_preset_keeps_its_name(name):
    assert gapfill("presets", name).returncode == 0
