import numpy as np
import pytest
from signals import band_level_db, excerpt_of, level_db, sdr_db
from spectral_signals import band_of, drums, loop, noise, sine, stroke_times_s

from gapfill_cli.dsp.exemplars import expectation
from gapfill_cli.dsp.exemplars.ensemble import Ensemble
from gapfill_cli.dsp.exemplars.mosaic import assemble_mosaic
from gapfill_cli.dsp.exemplars.regression import regress
from gapfill_cli.dsp.filters import exponential_smoothing, running_mean

RATE_HZ = 8000


def borrowed(audio, start, stop, others=()):
    ensemble = Ensemble.gather(excerpt_of(audio, RATE_HZ, start, stop, others))
    mosaic = assemble_mosaic(ensemble)
    return mosaic.audio[ensemble.near.span], mosaic


def test_a_true_repeat_comes_back_as_it_is():
    clean = loop(RATE_HZ)
    samples, mosaic = borrowed(clean, 24_000, 27_000)
    assert sdr_db(clean[24_000:27_000], samples) > 25
    assert mosaic.distance < 0.005
    periods = (mosaic.sources_s[0] - 3) / 1.2345
    assert periods == pytest.approx(round(periods), abs=0.01)


def test_a_sound_heard_only_around_the_gap_is_put_into_the_borrowed_audio():
    level = np.repeat([0.004, 0.01, 0.002, 0.006, 0.05, 0.003, 0.008, 0.005], RATE_HZ)[:, None]
    hiss = level * band_of(noise(len(level), seed=1), RATE_HZ, 2000, 3000)
    clean = 0.02 * band_of(noise(len(level)), RATE_HZ, 0, 1500) + hiss
    samples, _ = borrowed(clean, 35_000, 37_400)
    wanted_db = band_level_db(clean[35_000:37_400], RATE_HZ, 2000, 3000)
    # Every other stretch is 14 dB quieter or more.
    assert band_level_db(samples, RATE_HZ, 2000, 3000) == pytest.approx(wanted_db, abs=6)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_faint_note_held_on_both_sides_reaches_the_middle_of_a_long_gap(seed, monkeypatch):
    clean = 0.02 * noise(8 * RATE_HZ, seed=seed)
    clean[28_000:44_000] += 0.01 * sine(1234, RATE_HZ, 16_000)

    def note_db():
        return band_level_db(borrowed(clean, 32_000, 40_000)[0][2000:6000], RATE_HZ, 1210, 1260)

    held_db = note_db()
    monkeypatch.setattr(expectation, "PERSISTENCE", 0.0)
    assert held_db > note_db() + 3


@pytest.mark.parametrize("seed", [0, 1])
def test_the_envelope_follows_a_sudden_drop_in_level_at_the_edges(seed):
    clean = 0.1 * noise(6 * RATE_HZ, seed=seed)
    for quiet in (slice(19_600, 20_000), slice(26_000, 26_400)):
        clean[quiet] *= 0.15
    samples, _ = borrowed(clean, 20_000, 26_000)
    # All that can be borrowed is 16 dB louder than those edges.
    assert level_db(np.vstack([samples[:80], samples[-80:]])) < level_db(clean[19_600:20_000]) + 10


def test_a_gap_longer_than_any_intact_stretch_is_pieced_together_on_the_beat():
    clean = drums(RATE_HZ, 2.6, 0.2)
    samples, mosaic = borrowed(clean, 5600, 13_600)
    assert len(mosaic.sources_s) > 1
    assert stroke_times_s(samples, RATE_HZ, 0.02, 1) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=0.012)


def test_noise_keeps_its_level_and_its_fluctuation():
    clean = 0.1 * noise(6 * RATE_HZ)
    samples, _ = borrowed(clean, 20_000, 28_000)
    assert level_db(samples) == pytest.approx(level_db(clean), abs=1)
    slices_db = 20 * np.log10(np.abs(np.fft.rfft(samples.reshape(-1, 200) * np.hanning(200)))[:, 5:-5])
    assert slices_db.std(axis=0).mean() == pytest.approx(5.6, abs=0.8)  # as a Rayleigh magnitude has


def test_regression_recovers_two_loops_that_never_line_up_again():
    low, high = (
        np.resize(band_of(noise(frames, seed=frames), RATE_HZ, *band), (8 * RATE_HZ, 1))
        for frames, band in ((5003, (100, 1000)), (7919, (1100, 2000)))
    )
    ensemble, clean = (
        Ensemble.gather(excerpt_of(low + high, RATE_HZ, 30_000, 31_600)),
        (low + high)[30_000:31_600],
    )
    # One exemplar repeats at most one of the loops, and leaves an error as strong as the sum.
    assert sdr_db(clean, regress(ensemble)[ensemble.near.span]) > 10


def test_regression_is_not_flattered_by_its_own_fit_beside_the_gap():
    clean = noise(6 * RATE_HZ)
    ensemble = Ensemble.gather(excerpt_of(clean, RATE_HZ, 20_000, 22_000))
    before = slice(ensemble.near.start - 1200, ensemble.near.start - 400)
    assert sdr_db(ensemble.near.audio[before], regress(ensemble)[before]) < 0.5


def test_nothing_is_borrowed_where_nothing_can_cover_the_gap():
    assert Ensemble.gather(excerpt_of(sine(440, RATE_HZ, 8000), RATE_HZ, 100, 7900)) is None


def test_moving_averages_keep_a_constant_and_the_exponential_one_stops_at_a_long_step():
    values = np.repeat([1.0, 3.0], 5)
    assert running_mean(values, 3).tolist() == pytest.approx([1] * 4 + [5 / 3, 7 / 3] + [3] * 4)
    assert exponential_smoothing(values, np.where(np.arange(10) == 5, 50, 0.1)) == pytest.approx(values)
    assert exponential_smoothing(values, np.zeros(10)) == pytest.approx(2)


@pytest.mark.parametrize("at_start", [True, False])
def test_a_gap_of_any_length_at_an_end_of_the_recording_is_matched_by_its_other_side(at_start):
    clean = loop(RATE_HZ)[:32_000]
    for frames in range(400, 2_000, 100):  # each has a range of lags of another size
        span = (0, frames) if at_start else (len(clean) - frames, len(clean))
        assert np.isfinite(borrowed(clean, *span)[0]).all()
