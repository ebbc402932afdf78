"""Reported kinds of damage, found and mended by the command with no mask."""

import numpy as np
import pytest
import soundfile as sf
from command_line import gapfill
from detection_signals import encoded, noise, pushed_in, tone
from signals import sdr_db

CLEAN = encoded(tone(seconds=3.0), "PCM_16")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def repaired(damaged, *options, encoding="PCM_16"):
    sf.write("in.wav", damaged, 48_000, encoding)
    done = gapfill("temporal-ar", "in.wav", "-o", "out.wav", *options)
    assert done.returncode == 0, done.stderr
    return sf.read("out.wav", always_2d=True)[0]


def test_bad_edges():
    damaged, span = CLEAN.copy(), slice(70_000, 70_110)
    damaged[span] = 0.5 * noise(110)
    damaged[70_022:70_088] = 0
    assert sdr_db(CLEAN[span], repaired(damaged, "--detect")[span]) > 30


def test_clock_glitches_are_mended_and_a_real_burst_is_untouched():
    original = CLEAN.copy()
    original[100_000:104_800] += 0.3 * noise(4_800)
    original = encoded(original, "PCM_16")
    damaged = original.copy()
    damaged[[20_000, 50_000, 50_003]] = [[0.9], [-0.9], [0.9]]
    output = repaired(damaged, "--detect")
    assert np.abs(output - original).max() < 0.01
    assert np.array_equal(output[60_000:], original[60_000:])


def test_output_is_the_same_whatever_a_corrupt_block_held():
    outputs = []
    for seed in (1, 2):
        damaged = CLEAN.copy()
        damaged[50_000:58_192] = noise(8_192, seed)
        outputs.append(repaired(damaged, "--detect"))
    assert np.array_equal(*outputs)


def test_zeros_outside_a_rounded_span():
    damaged, span = CLEAN.copy(), slice(47_997, 48_485)
    damaged[span] = 0
    assert sdr_db(CLEAN[span], repaired(damaged, "--gap", "1.000:1.010", "--detect")[span]) > 30


def test_nan_does_not_spread():
    damaged = CLEAN.copy()
    damaged[[30_000, 30_010]] = [[np.nan], [np.inf]]
    assert np.abs(repaired(damaged, "--detect", encoding="FLOAT") - CLEAN).max() < 0.01


@pytest.mark.parametrize(
    "extra", [np.zeros((14_400, 1)), CLEAN[70_000 - 1024 : 70_000]], ids=["stall", "stutter"]
)
def test_a_proposed_cut_gives_the_original_back(extra):
    damaged = pushed_in(CLEAN, 70_000, extra)
    sf.write("in.wav", damaged, 48_000, "PCM_16")
    assert gapfill("detect", "in.wav", "-o", "mask.json").returncode == 0
    assert np.array_equal(repaired(damaged, "--mask", "mask.json"), CLEAN)
