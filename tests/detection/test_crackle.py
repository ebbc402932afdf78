"""Records: what the presets vinyl and shellac find, what they leave, and how well it comes out."""

import numpy as np
import pytest
from detection_signals import assert_only_gaps_changed
from record_signals import (
    HISS_RMS,
    brass,
    castanets,
    chord,
    consonants,
    crack,
    crackle,
    gain_db,
    plucks,
    restored,
    synth_bass,
    times,
)
from scipy.linalg import toeplitz
from scipy.signal import resample_poly

from gapfill_cli import detect
from gapfill_cli.detection import scan
from gapfill_cli.detection.crackle import search
from gapfill_cli.dsp.lpc import kernels
from gapfill_cli.dsp.lpc.whitening import SpanSearch

RATE_HZ = 48_000


def labels(audio, preset="vinyl"):
    return [gap.label for gap in detect(audio, RATE_HZ, preset=preset)]


@pytest.mark.parametrize("rate_hz", [22_050, 44_100, 96_000, 192_000])
@pytest.mark.parametrize("per_second", [40, 400])
def test_crackle_is_taken_out_at_any_rate_and_density(rate_hz, per_second):
    clean = chord(1.5, rate_hz)
    damaged = clean + crackle(len(clean), rate_hz, per_second)
    repaired, _ = restored(damaged, rate_hz)
    if rate_hz > 40_000:  # what is left must be quieter than the sound's own hiss
        assert np.std(repaired - clean) < HISS_RMS
    # At 22 kHz a tick lasts twice as long, so more is interpolated. Each floor is 2 dB under the worst case.
    assert gain_db(clean, damaged, repaired) > (23.8 if rate_hz > 40_000 else 15.8)
    assert np.mean(repaired != damaged) < 0.01 + per_second * 0.0006


def test_a_thousand_ticks_a_second_do_not_hide_each_other():
    clean = chord(1)
    damaged = clean + crackle(len(clean), per_second=1000)
    assert gain_db(clean, damaged, restored(damaged)[0]) > 12


@pytest.mark.parametrize("factor", [2, 3])
def test_an_empty_band_above_the_ticks_does_not_hide_them(factor):
    clean = chord(1.5, 32_000)
    clean, damaged = (
        resample_poly(x, factor, 1, window=("kaiser", 12))
        for x in (clean, clean + crackle(len(clean), 32_000, 100))
    )
    assert gain_db(clean, damaged, restored(damaged, factor * 32_000)[0]) > 12


def test_each_channel_loses_only_its_own_ticks():
    clean = np.column_stack([chord(), chord(seed=7), chord()])
    damaged = clean + crackle(len(clean))[:, None] * [1, 0, 1]
    repaired, _ = restored(damaged)
    assert gain_db(clean, damaged, repaired) > 18
    assert np.array_equal(repaired[:, 1], clean[:, 1])
    assert np.array_equal(repaired[:, 0], repaired[:, 2])


def test_a_lone_tick_on_a_quiet_surface_is_found():
    audio = chord()
    audio[50_000:50_003] += [0.03, -0.04, 0.01]
    [gap] = detect(audio, RATE_HZ, preset="vinyl")
    assert (gap.label, gap.action) == ("tick", "restore")
    assert gap.start <= 50_000 and 50_003 <= gap.stop <= 50_012
    assert gap.certainty > 0.9


def test_faint_ticks_count_only_in_dense_crackle():
    clean, faint = chord(), np.zeros(2 * RATE_HZ)
    faint[50_000] = 0.003

    def is_found(audio):
        return any(gap.start <= 50_000 < gap.stop for gap in detect(audio, RATE_HZ, preset="vinyl"))

    assert not is_found(clean + faint)
    assert is_found(clean + faint + crackle(len(clean), per_second=60))


def test_shellac_finds_fainter_ticks_than_vinyl():
    ticks = crackle(2 * RATE_HZ, height=0.003)
    vinyl, shellac = (detect(chord() + ticks, RATE_HZ, preset=preset) for preset in ("vinyl", "shellac"))

    def true_detections(gaps):  # a lower threshold also adds false ones, which must not count
        return sum(np.abs(ticks[gap.start : gap.stop]).max() > HISS_RMS for gap in gaps)

    # The two searches clean the audio differently as they go, so a tick at the limit may fall either way.
    shared = [any(gap.start < other.stop and other.start < gap.stop for other in shellac) for gap in vinyl]
    assert np.mean(shared) > 0.99
    assert true_detections(shellac) > 1.05 * true_detections(vinyl)  # vinyl has 309 of 600, shellac 347
    assert true_detections(shellac) > 0.9 * len(shellac)


@pytest.mark.parametrize("preset", ["vinyl", "shellac"])
@pytest.mark.parametrize("sound", [chord, brass, plucks])
def test_clean_music_is_left_alone(sound, preset):
    clean = sound()
    repaired, _ = restored(clean, preset=preset)
    assert np.array_equal(repaired, clean)


@pytest.mark.parametrize("beat_s", [0.11, 0.19, 0.385])  # twice the slower is one turn of a 78
@pytest.mark.parametrize("decay_s", [0.0015, 0.004])
@pytest.mark.parametrize("accompaniment", [0, 0.3])
def test_clean_castanets_are_left_alone(beat_s, decay_s, accompaniment):
    found = labels(castanets(beat_s=beat_s, decay_s=decay_s) + accompaniment * chord(3))
    assert not {"tick", "pop", "thump"} & set(found)


@pytest.mark.parametrize("preset", ["vinyl", "shellac"])
def test_a_synthesisers_bass_keeps_its_edges(preset):
    clean = synth_bass()
    repaired, _ = restored(clean, preset=preset)
    # A known limit: a few of its 200 edges, where it is softest, are taken for ticks.
    assert np.mean(repaired != clean) < 0.005
    assert np.std(repaired - clean) < 0.01 * np.std(clean)


def test_an_attack_at_the_start_of_a_file_is_no_tick():
    assert labels(castanets(0.3)[4_800:]) == []


@pytest.mark.parametrize("preset", ["vinyl", "shellac"])
def test_clean_speech_keeps_its_consonants_and_nearly_all_its_pitch_pulses(preset):
    clean = consonants()
    repaired, repair = restored(clean, preset=preset)
    in_consonant = (times(2, RATE_HZ) - 0.1) % 0.4 < 0.05
    assert np.array_equal(repaired[in_consonant], clean[in_consonant])
    # A known limit: up to 8 of the vowels' 140 pulses, which are ideal impulses, are taken for ticks.
    assert len(repair.gaps) <= 10
    assert np.sum((repaired - clean) ** 2) < 1e-3 * np.sum(clean**2)
    assert np.mean(repaired != clean) < 0.004


@pytest.mark.parametrize(
    ("sound", "min_gain_db", "min_snr_db"), [(brass, 2.5, 60), (plucks, 9, 60), (consonants, 3, 20)]
)
def test_transients_survive_among_crackle(sound, min_gain_db, min_snr_db):
    clean = sound()
    ticks = crackle(len(clean), per_second=150, height=0.1)
    repaired, _ = restored(clean + ticks)
    # The gain is small where ticks fall on pulses, which interpolation cannot rebuild. So the real test is
    # between the ticks: music changes by less than its hiss, and speech loses only a few pulses.
    assert gain_db(clean, clean + ticks, repaired) > min_gain_db
    between = np.convolve(np.abs(ticks) > HISS_RMS, np.ones(49), "same") == 0
    assert np.sum((repaired - clean)[between] ** 2) < 10 ** (-min_snr_db / 10) * np.sum(clean[between] ** 2)


@pytest.mark.parametrize("rate_hz", [44_100, 96_000])
@pytest.mark.parametrize("shape", [{}, {"pitch_hz": 25}, {"pitch_hz": 90, "glide": 2.0}], ids=str)
def test_a_crack_loses_its_pop_and_its_thump(rate_hz, shape):
    clean = chord(2.6, rate_hz)
    damaged = clean + crack(len(clean), [0.4, 1.17, 1.94], rate_hz, **shape)
    repaired, repair = restored(damaged, rate_hz)
    assert sorted(result.gap.label for result in repair.gaps) == 3 * ["pop"] + 3 * ["thump"]
    # A steady thump is exactly the model's damped sinusoid, while a glide is only approximated by its
    # polynomial terms. Each floor is at most 2 dB under the worst case.
    min_gain_db, min_ringing_gain_db = (18, 8) if "glide" in shape else (22, 13)
    assert gain_db(clean, damaged, repaired) > min_gain_db
    ringing = slice(round(1.185 * rate_hz), round(1.3 * rate_hz))
    assert gain_db(clean[ringing], damaged[ringing], repaired[ringing]) > min_ringing_gain_db


def test_a_bass_note_under_a_thump_stays():
    clean = chord() + 0.08 * np.sin(2 * np.pi * 62 * times(2, RATE_HZ))
    damaged = clean + crack(len(clean), [0.8])
    ringing = slice(round(0.815 * RATE_HZ), RATE_HZ)
    assert gain_db(clean[ringing], damaged[ringing], restored(damaged)[0][ringing]) > 12


def test_a_pop_without_a_thump_gets_none():
    assert labels(chord() + crack(2 * RATE_HZ, [0.8], thump=0)) == ["pop"]


def test_a_faint_pop_counts_only_if_it_recurs_each_revolution():
    def pops(starts_s):
        return labels(chord(2.6) + 0.04 * crack(round(2.6 * RATE_HZ), starts_s, thump=0)).count("pop")

    assert (pops([0.4, 1.17, 1.94]), pops([0.4, 1.0, 1.94])) == (3, 0)


def test_a_kick_drum_keeps_its_boom():
    audio = 0.2 * chord(2.6) + 0.2 * crack(round(2.6 * RATE_HZ), [0.4, 1.17, 1.94], thump=3)
    assert "thump" not in labels(audio)


def test_cracks_can_be_turned_off(tmp_path):
    (tmp_path / "my.toml").write_text("[detect]\ncrackle = true\ncracks = false\n")
    assert "thump" not in labels(chord() + crack(2 * RATE_HZ, [0.8]), tmp_path / "my.toml")


def test_dropouts_and_nan_in_a_transfer_are_filled_too():
    clean = chord()
    damaged = clean + crackle(len(clean), per_second=100)
    damaged[40_000:40_400], damaged[70_000] = 0, np.nan
    repaired, repair = restored(damaged)
    assert [r.gap.label for r in repair.gaps if r.gap.action == "fill"] == ["zeros", "not finite"]
    assert np.abs(repaired - clean)[[*range(40_000, 40_400), 70_000]].max() < 0.03


def test_ticks_on_the_borders_of_blocks_are_listed_once(monkeypatch):
    monkeypatch.setattr(scan, "BLOCK_FRAMES", RATE_HZ)
    audio = chord(4.5)
    positions = [RATE_HZ - 1, 2 * RATE_HZ, 3 * RATE_HZ + 1]
    for position in positions:
        audio[position : position + 2] += [0.1, -0.1]
    for jobs in (1, 2):
        found = detect(audio, RATE_HZ, preset="vinyl", jobs=jobs)
        assert [gap.start for gap in found] == pytest.approx(positions, abs=3)


@pytest.mark.parametrize("seed", range(24))
def test_any_audio_gives_spans_inside_it_and_finite_samples(seed):
    rng = np.random.default_rng(seed)
    rate_hz, frames = (
        int(rng.choice([100, 4_000, 8_000, 48_000, 384_000])),
        int(rng.choice([3, 90, 1_000, 9_000])),
    )
    noise = rng.standard_normal(frames)
    kinds = [noise, 0 * noise, noise**7, np.sign(np.sin(np.arange(frames) / 9)), noise * (noise > 2.5)]
    audio = np.concatenate([kinds[n] for n in rng.integers(len(kinds), size=3)]) * rng.choice(
        [1e-9, 0.01, 1e3]
    )
    repaired, repair = restored(audio, rate_hz, engine="temporal-ar", sensitivity=rng.uniform())
    assert_only_gaps_changed(audio, repaired, repair)


def test_long_pops_in_a_steady_tone_are_not_taken_for_its_pulses():
    rng, t = np.random.default_rng(0), times(2, RATE_HZ)
    clean = sum(0.3 / n**2 * np.sin(2 * np.pi * 350 * n * t) for n in range(1, 5))
    damaged = clean + 1e-3 * rng.standard_normal(len(t))
    starts = np.cumsum(rng.integers(1500, 4000, 22))
    for start in starts:
        damaged[start : start + 130] += 0.03 * rng.standard_normal(130)
    gaps = detect(damaged, RATE_HZ, preset="vinyl")
    assert all(any(gap.start <= start + 60 < gap.stop for gap in gaps) for start in starts)


@pytest.mark.parametrize("seed", range(6))
def test_both_span_searches_agree_with_solving_every_span(seed):
    rng = np.random.default_rng(seed)
    a = np.append(np.poly([0.9, -0.5, 0.3]), np.zeros(29))
    filter_acf = kernels.filter_autocorrelation(a)
    x = np.zeros(200 + 64)
    first, length = 120 + int(rng.integers(10)), int(rng.integers(1, 20))
    x[first : first + length] = 10 * rng.standard_normal(length)
    matched = kernels.matched_filter(x, filter_acf) + np.correlate(rng.standard_normal(232), a)
    peak = int(np.abs(matched).argmax())
    normal = toeplitz(np.pad(filter_acf[32:], (0, 40))[:40])

    def gain(start, count):
        part = matched[start : start + count]
        return part @ np.linalg.solve(normal[:count, :count], part)

    spans = [(start, n) for n in range(1, 41) for start in range(peak - n + 1, peak + 1)]
    best = max(spans, key=lambda span: gain(*span) - search._SAMPLE_COST * span[1])
    gains = SpanSearch(matched, a).gains()
    assert [gains[start, n - 1] for start, n in spans] == pytest.approx([gain(*span) for span in spans])
    for patience in (16, 80):  # a short one ends some trials early, so the next cannot build on them
        parameters = search._Search(8, 40, patience, 0.0, 9.0, 0.0, 0.9)
        found = search.span_search(
            matched, peak, 1.0, filter_acf, np.zeros((40, 40)), np.zeros((40, 3)), 0, parameters
        )
        assert found[:3] == pytest.approx((*best, gain(*best)))
