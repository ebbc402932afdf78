"""A run never calls a damaged file clean: it ends by naming what it left."""

import json

import numpy as np
import pytest
import soundfile as sf
from command_line import gapfill
from detection_signals import times
from glitch_signals import chord, gaussian, strokes

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.detection.scan import survey
from gapfill_cli.detection.settings import DEFAULT_DETECTION, DetectSettings


def hints(audio, rate_hz=48_000, settings=DEFAULT_DETECTION):
    return survey(ArraySource(np.round(audio * 2**15) / 2**15, rate_hz), settings).hints


def crackling(seconds=2.0):
    audio, rng = chord(seconds=seconds), np.random.default_rng(0)
    places = rng.integers(len(audio), size=round(150 * seconds))
    audio[places, 0] += 0.03 * rng.choice([-1, 1], len(places))
    return audio


def test_clean_sound_leaves_nothing():
    assert (
        hints(chord())
        == hints(strokes())
        == hints(np.hstack([chord(8_000, 12), np.zeros((96_000, 1))]), 8_000)
        == []
    )


def test_crackle_is_named_with_its_rate_unless_it_is_looked_for():
    (sentence,) = hints(crackling())
    assert "--preset vinyl" in sentence
    assert 70 < int(sentence.split("about ")[1].split()[0]) < 170
    assert hints(crackling(), settings=DetectSettings(crackle=True)) == []


def test_the_knock_of_a_crack_is_named():
    audio = chord(seconds=3.0)
    for start in range(10_000, 140_000, 36_920):
        audio[start : start + 480] += 0.1 * gaussian(480, start) * np.hanning(480)[:, None]
    (sentence,) = hints(audio)
    assert "knock" in sentence


@pytest.mark.parametrize(("mains_hz", "harmonic"), [(50.05, 1), (59.95, 1), (50, 2), (60, 3)])
@pytest.mark.parametrize("rate_hz", [8_000, 44_100])
def test_mains_hum_is_named(mains_hz, harmonic, rate_hz):
    hum = 0.004 * np.sin(2 * np.pi * mains_hz * harmonic * times(rate_hz, 3.0))
    (sentence,) = hints(chord(rate_hz, 3.0) + hum, rate_hz)
    assert f"Mains hum is left: {mains_hz:.0f} Hz" in sentence
    assert abs(int(sentence.split(" dBFS")[0].split()[-1]) + 51) <= 1  # it is rounded


def test_a_bass_note_a_passing_note_and_a_test_tone_are_no_hum():
    time_s = times(8_000, 4.0)
    held = 0.05 * np.sin(2 * np.pi * 49 * time_s) + 0.05 * np.sin(2 * np.pi * 61.74 * time_s)
    passing = 0.05 * np.sin(2 * np.pi * 100 * time_s) * np.sin(np.pi * time_s.clip(0, 1)) ** 2
    for audio in chord(8_000, 4.0) + held + passing, 0.5 * np.sin(2 * np.pi * 100 * time_s):
        assert hints(audio, 8_000) == []


def test_a_moment_of_clipping_in_a_long_file_is_named_with_its_time():
    audio = chord(16_000, 40.0)
    audio[37 * 16_000 :][:4_000] *= 1 + 6 * np.hanning(4_000)[:, None]
    (sentence,) = hints(audio.clip(-0.9, 0.9), 16_000)
    assert "gapfill declip" in sentence
    assert "0:37." in sentence


@pytest.mark.parametrize(("seconds", "fillable"), [(11, True), (80, False)])
def test_silence_past_the_limit_is_named_across_blocks(seconds, fillable):
    sound, stop = chord(8_000, 1.0), 8_000 + 8_000 * seconds
    (sentence,) = hints(np.concatenate([sound, np.zeros((8_000 * seconds, 1)), sound]), 8_000)
    assert f"--cut 8000smp:{stop}smp" in sentence
    assert (f"--gap 8000smp:{stop}smp" in sentence) == fillable


def test_a_channel_that_dies_and_a_file_of_silence_are_named():
    audio = np.hstack([chord(8_000, 13.0)] * 2)
    audio[8_000:, 1] = 0
    assert "--channel 2" in hints(audio, 8_000)[0]
    assert "nothing is left there" in hints(0 * audio, 8_000)[0]


def test_the_commands_end_with_what_is_left(tmp_path):
    audio = crackling()
    take, mask = tmp_path / "take.flac", tmp_path / "mask.json"
    sf.write(take, audio, 48_000)
    listed = gapfill("detect", take, "-o", mask)
    assert "no damage" not in listed.stderr
    audio[20_000:20_200] = 0
    sf.write(take, audio, 48_000)
    repaired = gapfill("auto", take, "--detect", "-o", tmp_path / "out.wav", "--report", mask)
    assert "Certainty" in repaired.stderr
    for done in listed, repaired:
        assert done.returncode == 0
        assert "--preset vinyl" in " ".join(done.stderr.split("Warning: ")[-1].split())
    report = json.loads(mask.read_text())
    assert any("Crackle is left" in text for text in report["warnings"])
    assert all(0.5 <= gap["certainty"] <= 1 for gap in report["gaps"] if gap.get("action") != "keep")
