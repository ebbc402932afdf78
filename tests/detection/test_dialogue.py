"""The preset dialogue: what it finds, what it leaves, and how plain detection names it."""

import numpy as np
import pytest
from detection_signals import assert_only_gaps_changed
from dialogue_signals import SYLLABLES_S, beeps, cleaned, mouth_clicks, plosives, talk
from record_signals import brass, chord, gain_db, plucks

from gapfill_cli import detect
from gapfill_cli.audio.source import ArraySource
from gapfill_cli.detection import scan
from gapfill_cli.detection.settings import DetectSettings
from gapfill_cli.repair.gathering import detect_damage

RATE_HZ = 48_000
CLICKS_S = (0.1, 0.45, 1.3, 2.05, 2.9)  # two of them lie in vowels
PLOSIVES_S = (SYLLABLES_S[0] - 0.03, SYLLABLES_S[3] - 0.03)
BEEPS_S = (0.35, 1.3)
NOISES = {
    "mouth click": (mouth_clicks, CLICKS_S),
    "plosive": (plosives, PLOSIVES_S),
    "beep": (beeps, BEEPS_S),
}


def found(audio, rate_hz=RATE_HZ, **options):
    return [gap for gap in detect(audio, rate_hz, preset="dialogue", **options) if gap.action != "keep"]


def hints(audio, **settings):
    hinted = detect_damage(
        ArraySource(audio[:, None], RATE_HZ), DetectSettings(**settings), 1, None, None
    ).hints
    return [hint for hint in hinted if "dialogue" in hint]


# 10 dB halves a noise's loudness. A plosive shares its band with the voice, so less of it can be told apart.
@pytest.mark.parametrize(("label", "min_gain_db"), [("mouth click", 10), ("plosive", 6), ("beep", 15)])
@pytest.mark.parametrize(("rate_hz", "pitch_hz"), [(16_000, 210), (44_100, 95), (96_000, 130)])
def test_each_noise_is_found_and_removed_at_any_rate_and_pitch(label, min_gain_db, rate_hz, pitch_hz):
    clean, (noise, starts_s) = talk(rate_hz, pitch_hz), NOISES[label]
    damaged = clean + noise(starts_s, rate_hz)
    repaired, repair = cleaned(damaged, rate_hz)
    gaps = [result.gap for result in repair.gaps]
    assert [(gap.label, gap.action) for gap in gaps] == len(starts_s) * [(label, "restore")]
    assert all(
        gap.start < (start_s + 0.01) * rate_hz and start_s * rate_hz < gap.stop
        for gap, start_s in zip(gaps, starts_s)
    )
    signals = np.array([clean, damaged, repaired])
    # A click is heard in the treble, which the first difference weighs.
    assert gain_db(*(np.diff(signals) if label == "mouth click" else signals)) > min_gain_db


@pytest.mark.parametrize("partials_hz", [(1_000,), (1_477, 1_900), (3_300, 6_600, 9_900, 13_200)], ids=str)
def test_every_partial_of_a_beep_goes(partials_hz):
    clean = talk()
    damaged = clean + beeps(BEEPS_S, partials_hz=partials_hz)
    before, after = (np.abs(np.fft.rfft(each - clean)) ** 2 for each in (damaged, cleaned(damaged)[0]))
    for hz in partials_hz:
        near = slice(3 * (hz - 100), 3 * (hz + 100))
        assert after[near].sum() < 0.1 * before[near].sum()


@pytest.mark.parametrize("pitch_hz", [80, 120, 220])
def test_consonants_breaths_and_pitch_pulses_are_left(pitch_hz):
    assert found(talk(pitch_hz=pitch_hz)) == []


@pytest.mark.parametrize("sound", [chord, brass, plucks])
def test_music_is_left_and_gets_no_hint(sound):
    # A known limit: a snap of noise on a dull note has the shape of a mouth click.
    assert {gap.label for gap in found(sound(3))} <= ({"mouth click"} if sound is plucks else set())
    assert hints(sound(3)) == []


@pytest.mark.parametrize("level", [0.001, 0.1])
def test_a_tone_that_never_stops_is_no_beep(level):
    assert found(talk() + level * np.sin(2 * np.pi * 1_000 * np.arange(3 * RATE_HZ) / RATE_HZ)) == []


def test_the_level_does_not_matter():
    audio = talk() + mouth_clicks(CLICKS_S) + plosives(PLOSIVES_S) + beeps(BEEPS_S)
    loud, soft = ([(gap.label, gap.start, gap.stop) for gap in found(gain * audio)] for gain in (1, 2**-12))
    assert loud == soft and {each[0] for each in loud} == set(NOISES)


def test_sensitivity_decides_how_faint_a_click_may_be():
    starts_s = np.linspace(0.33, 1.15, 24)
    audio = talk() + mouth_clicks(starts_s, height=0.002)
    assert len(found(audio, sensitivity=0)) < len(found(audio, sensitivity=1))


def test_a_dropout_in_talk_is_filled_and_its_edges_are_no_clicks():
    audio = talk()
    audio[20_000:20_500] = 0
    assert [gap.label for gap in found(audio)] == ["zeros"]


def test_a_beep_on_the_border_of_blocks_is_listed_once(monkeypatch):
    monkeypatch.setattr(scan, "BLOCK_FRAMES", RATE_HZ)
    [gap] = found(talk() + beeps([0.95]))
    assert gap.start < 0.95 * RATE_HZ and gap.stop > 1.1 * RATE_HZ


@pytest.mark.parametrize("label", ["plosive", "beep", "mouth click"])
def test_plain_detection_leaves_the_noise_and_names_the_preset(label):
    noise, starts_s = NOISES[label]
    audio = talk() + noise(starts_s)
    assert label not in {gap.label for gap in detect(audio, RATE_HZ)}
    [hint] = hints(audio)
    assert f"a {label} at" in hint and "--preset dialogue" in hint
    assert hints(audio, dialogue=True) == []


def test_clean_talk_gets_no_hint():
    assert hints(talk()) == []


@pytest.mark.parametrize("seed", range(16))
def test_any_audio_gives_spans_inside_it_and_finite_samples(seed):
    rng = np.random.default_rng(seed)
    rate_hz = int(rng.choice([100, 6_000, 8_000, 48_000, 192_000]))
    frames = min(20_000, int(rng.choice([0.03, 0.1, 0.8]) * rate_hz))
    noise, tone = rng.standard_normal(frames), np.sin(0.7 * np.arange(frames))
    kinds = [noise, 0 * noise, noise**7, tone, tone * (noise > 2.5), np.cumsum(noise)]
    audio = np.concatenate([kinds[n] for n in rng.integers(len(kinds), size=3)]) * rng.choice(
        [1e-30, 0.01, 1e3]
    )
    repaired, repair = cleaned(audio, rate_hz, engine="temporal-ar", sensitivity=rng.uniform())
    assert_only_gaps_changed(audio, repaired, repair)
