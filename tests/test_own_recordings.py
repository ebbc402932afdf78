"""The benchmark that users run on their own recordings."""

import csv
import importlib
from pathlib import Path

import numpy as np
import pytest
import soundfile
from command_line import RATE_HZ, contents, write_take


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1])
    return lambda name: importlib.import_module(f"benchmarks.{name}")


def test_engines_are_scored_beside_silence_and_the_folder_is_only_read(benchmark_module, tmp_path, capsys):
    write_take(tmp_path / "mine/day 1/a.wav", seconds=2)
    write_take(tmp_path / "mine/short.wav", seconds=0.1)
    (tmp_path / "mine/broken.wav").write_text("no audio")
    before = contents(tmp_path / "mine")
    options = ["--lengths", "60ms", "--gaps", "1", "--engines", "temporal-ar", "--csv", tmp_path / "all.csv"]
    benchmark_module("own_recordings").main(
        map(str, [tmp_path / "mine", *options, "--keep", tmp_path / "hear"])
    )
    with (tmp_path / "all.csv").open() as file:
        engine, silence, _ = csv.DictReader(file)
    assert float(engine["sdr"]) > 30 and float(engine["level"]) < 0.5 and float(engine["texture"]) < 1
    assert float(silence["sdr"]) == pytest.approx(0, abs=1e-6)
    printed = capsys.readouterr()
    assert "| 60ms | temporal-ar | 1 |" in printed.out and "broken.wav" in printed.err
    assert contents(tmp_path / "mine") == before and len(contents(tmp_path / "hear")) == 4


def test_declip_is_scored_beside_the_clipped_audio(benchmark_module, tmp_path):
    tone = write_take(tmp_path / "a.wav", seconds=4)
    soundfile.write(
        tmp_path / "a.wav", tone * np.exp(-(np.arange(len(tone)) % 3000) / 1000)[:, None], RATE_HZ
    )
    options = ["--gaps", "1", "--engines", "declip", "--csv", tmp_path / "all.csv"]
    benchmark_module("own_recordings").main(map(str, [tmp_path / "a.wav", *options]))
    with (tmp_path / "all.csv").open() as file:
        restored, clipped = (float(row["sdr"]) for row in csv.DictReader(file))
    assert restored > clipped + 3


def test_texture_prefers_other_strokes_to_a_wash_of_the_right_spectrum(benchmark_module):
    rng, texture_error_db = np.random.default_rng(0), benchmark_module("texture").texture_error_db
    strokes = (rng.normal(size=8000) * np.exp(-(np.arange(8000) % 1000) / 200))[:, None]
    clean, other = strokes[:4000], strokes[3700:7700]
    spectrum = np.fft.rfft(clean, axis=0)
    wash = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape)), axis=0)
    errors_db = [texture_error_db(clean, fill, RATE_HZ) for fill in (clean, other, wash, 0 * clean)]
    assert errors_db[0] == 0 and errors_db[1] < 2 and 8 < errors_db[2] < errors_db[3]
