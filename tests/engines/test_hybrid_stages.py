"""Each stage of hybrid has a test here that fails without it."""

import numpy as np
import pytest
from signals import band_level_db, excerpt_of, filled, harmonic_tone, level_db, sdr_db
from spectral_signals import band_of, drums, loop, noise, stroke_times_s

from gapfill_cli.engines.evidence import Borrowed, Partials, Predictor
from gapfill_cli.engines.hybrid.blend import _joined
from gapfill_cli.engines.hybrid.drafts import Drafts
from gapfill_cli.engines.hybrid.layers import decompose

RATE_HZ = 16_000
TIME_S = np.arange(4 * RATE_HZ)[:, None] / RATE_HZ
BEAT_S = 0.2


def hybrid(audio, start_s, stop_s, **settings):
    span = slice(round(start_s * RATE_HZ), round(stop_s * RATE_HZ))
    fill = filled("hybrid", excerpt_of(audio, RATE_HZ, span.start, span.stop), **settings)
    output = audio.copy()
    output[span] = fill.samples
    return output, fill


def during(audio, start_s, stop_s):
    return audio[round(start_s * RATE_HZ) : round(stop_s * RATE_HZ)]


def coloured(slope, frames=4 * RATE_HZ):
    spectrum = np.fft.rfft(noise(frames), axis=0)
    spectrum *= (1 + np.fft.rfftfreq(frames, 1 / RATE_HZ)[:, None] / 200) ** slope
    audio = np.fft.irfft(spectrum, frames, axis=0)
    return 0.1 * audio / audio.std()


@pytest.mark.parametrize("slope", [-2, -1, 0, 1])
def test_noise_of_any_colour_is_neither_tonal_nor_transient(slope):
    samples = coloured(slope, RATE_HZ)[:, 0]
    assert sdr_db(samples, decompose(samples, np.zeros(RATE_HZ, bool), RATE_HZ).noise) > 10


def test_a_faint_partial_above_loud_rumble_is_tonal():
    partial = 0.002 * np.sin(2 * np.pi * 5000 * TIME_S[:RATE_HZ])
    tonal = decompose((coloured(-2, RATE_HZ) + partial)[:, 0], np.zeros(RATE_HZ, bool), RATE_HZ).tonal
    assert sdr_db(partial, band_of(tonal[:, None], RATE_HZ, 4000, 6000)) > 12


@pytest.mark.parametrize("slope", [-1, 0])
def test_the_noise_layer_alone_has_the_level_of_rain_and_no_partials(slope):
    rain = coloured(slope)
    output, fill = hybrid(rain, 2, 2.4, carry=False, borrow=0)
    assert level_db(during(output, 2.1, 2.3)) == pytest.approx(level_db(rain), abs=2)
    assert sum(fill.found(Partials)[:3]) == 0


def test_ticks_beside_the_gap_stay_out_of_its_noise():
    quiet = harmonic_tone(RATE_HZ, 4, noise_db=-55)
    ticking = quiet + 0.4 * (np.arange(len(quiet)) % 500 == 250)[:, None]
    output, _ = hybrid(ticking, 2, 2.3, carry=False, borrow=0)
    fill_db, hiss_db = (band_level_db(during(x, 2.05, 2.25), RATE_HZ, 3000, 7000) for x in (output, quiet))
    assert fill_db < hiss_db + 8


def test_the_noise_follows_a_decay_and_never_swells_above_both_sides():
    since_s = np.where(TIME_S < 2.37, TIME_S - 1.88, TIME_S - 2.37)
    clean = 0.3 * noise(len(TIME_S)) * (np.exp(-40 * np.abs(since_s)) * (since_s > 0) + 0.003)
    output, _ = hybrid(clean, 2, 2.3, borrow=0, onsets=False)
    levels_db = [level_db(during(output, at_s, at_s + 0.03)) for at_s in np.arange(2, 2.28, 0.03)]
    assert max(levels_db) < level_db(during(clean, 1.95, 2)) + 2
    assert levels_db[-1] == pytest.approx(level_db(during(clean, 2.3, 2.33)), abs=7)


@pytest.mark.parametrize(("start_s", "stop_s"), [(1.93, 2.13), (1.93, 2.33), (1.5, 2.3)])
@pytest.mark.parametrize("seconds", [3, 4])
def test_as_many_transients_as_the_rhythm_calls_for_each_with_its_decay(seconds, start_s, stop_s):
    clean = drums(RATE_HZ, seconds, BEAT_S)
    output, _ = hybrid(clean, start_s, stop_s)
    beats_s = [at_s for at_s in np.arange(0, seconds, BEAT_S) if start_s < at_s < stop_s]
    assert stroke_times_s(output, RATE_HZ, start_s, stop_s) == pytest.approx(beats_s, abs=0.012)
    for at_s in beats_s:
        assert (
            level_db(during(output, at_s, at_s + 0.03))
            > level_db(during(output, at_s + 0.08, at_s + 0.1)) + 12
        )
    assert level_db(during(output, start_s, stop_s)) == pytest.approx(
        level_db(during(clean, start_s, stop_s)), abs=4
    )


def test_transients_sound_over_a_held_note_that_runs_on_in_phase():
    held = harmonic_tone(RATE_HZ, 4, pitch_hz=233.1, vibrato=0.004)
    clean = held + 0.1 * band_of(drums(RATE_HZ, 4, BEAT_S), RATE_HZ, 2000, 8000)
    output, _ = hybrid(clean, 1.93, 2.33)
    assert sdr_db(during(held, 1.93, 2.33), during(output, 1.93, 2.33)) > 12
    treble = band_of(output, RATE_HZ, 2000, 8000)
    assert stroke_times_s(treble, RATE_HZ, 1.93, 2.33) == pytest.approx([2.0, 2.2], abs=0.025)


def melody(pitches_hz, note_s=0.25):
    since_s = TIME_S[: round(note_s * RATE_HZ)]
    return np.concatenate(
        [
            np.exp(-6 * since_s) * sum(0.2 / n * np.sin(2 * np.pi * n * hz * since_s) for n in (1, 2, 3))
            + 0.1 * np.exp(-150 * since_s) * noise(len(since_s), seed=seed)
            + 1e-4 * noise(len(since_s), seed=99 + seed)
            for seed, hz in enumerate(pitches_hz)
        ]
    )


@pytest.mark.parametrize("start_s", [1.08, 1.12])
def test_in_a_short_tune_that_never_repeats_the_next_note_begins_on_the_beat(start_s):
    clean = melody((262, 311, 392, 494, 587, 349, 440, 294, 523, 233))
    output, _ = hybrid(clean, start_s, start_s + 0.24)
    new_note = band_of(output, RATE_HZ, 330, 370)
    assert level_db(during(new_note, 1.27, 1.33)) > level_db(during(new_note, 1.16, 1.22)) + 10
    assert level_db(during(output, 1.27, 1.33)) == pytest.approx(level_db(during(clean, 1.27, 1.33)), abs=4)


@pytest.mark.parametrize("vibrato", [0, 0.03])
def test_borrowing_does_not_spoil_a_held_note(vibrato):
    tone = harmonic_tone(RATE_HZ, 4, pitch_hz=233.1, vibrato=vibrato, noise_db=-50)
    blended_db, predicted_db = (
        sdr_db(during(tone, 2, 2.3), during(hybrid(tone, 2, 2.3, borrow=odds)[0], 2, 2.3)) for odds in (1, 0)
    )
    assert blended_db > max(20, predicted_db - 1)


def test_autoregression_carries_more_partials_than_are_tracked():
    chord = sum(0.03 * np.sin(2 * np.pi * hz * TIME_S) for hz in np.geomspace(200, 3000, 16))
    with_residual, without_residual = (
        hybrid(chord, 2, 2.1, partials=3, borrow=0, carry=c)[0] for c in (True, False)
    )
    assert sdr_db(during(chord, 2, 2.1), during(with_residual, 2, 2.1)) > 15
    assert sdr_db(during(chord, 2, 2.1), during(without_residual, 2, 2.1)) < 8


@pytest.mark.parametrize("pitch_hz", [150, 233, 410])
def test_the_blend_leaves_no_click_in_the_quiet_bands(pitch_hz):
    tone = harmonic_tone(RATE_HZ, 4, pitch_hz=pitch_hz, vibrato=0.04, noise_db=-90)
    treble = band_of(hybrid(tone, 2, 2.05)[0] * np.hanning(len(tone))[:, None], RATE_HZ, 4000, 8000)
    assert np.abs(during(treble, 1.99, 2.06)).max() < 1e-3


def test_a_loop_is_copied():
    clean = loop(RATE_HZ)
    output, fill = hybrid(clean, 3, 3.4)
    assert fill.found(Borrowed).borrowed_share == 1
    assert sdr_db(during(clean, 3, 3.4), during(output, 3, 3.4)) > 40


def test_a_loop_in_one_channel_is_not_copied_into_a_quiet_one_that_differs():
    looped = loop(RATE_HZ)
    time_s = np.arange(len(looped))[:, None] / RATE_HZ
    clean = np.hstack([looped, 0.003 * np.sin(2 * np.pi * (300 + 40 * time_s) * time_s)])
    assert hybrid(clean, 3, 3.4)[1].found(Predictor).uncertainty > 0  # a copy reports none


def test_the_odds_of_borrowing_follow_the_option():
    tune = melody((262, 311, 392, 494, 587, 349, 440, 294, 523, 233))
    less, usual, more = (
        hybrid(tune, 1.1, 1.34, borrow=b)[1].found(Borrowed).borrowed_share for b in (0.1, 1, 10)
    )
    assert less < usual < more


def test_the_uncertainty_tells_a_predictable_gap_from_noise():
    tone, hiss = (
        hybrid(x, 2, 2.2)[1].found(Predictor) for x in (harmonic_tone(RATE_HZ, 4, noise_db=-40), coloured(0))
    )
    # By its definition it is 0 for the true waveform and 1 for an unrelated one.
    assert tone.uncertainty < 0.2
    assert hiss.uncertainty > 0.7


@pytest.mark.parametrize("material", ["percussive", "vibrato"])
def test_each_material_has_weights_of_its_own_that_keep_the_level(material):
    tune = melody((262, 311, 392, 494, 587, 349, 440, 294, 523, 233))
    general, own = (hybrid(tune, 1.1, 1.34, material=each)[1].samples for each in ("general", material))
    assert sdr_db(general, own) < 40
    assert level_db(own) == pytest.approx(level_db(during(tune, 1.1, 1.34)), abs=3)


@pytest.mark.parametrize("after_s", [0.03, 0.06])
def test_a_hit_just_beyond_the_gap_leaves_no_click_at_its_quiet_edges(after_s):
    since_s = (TIME_S - 2.3 - after_s) % 0.53
    clean = 0.3 * noise(len(TIME_S)) * (np.exp(-40 * since_s) + 0.003)
    output, _ = hybrid(clean, 2.1, 2.3)
    for edge in ((2.1, 2.104), (2.296, 2.3)):
        assert level_db(during(output, *edge)) < level_db(during(clean, *edge)) + 10


@pytest.mark.parametrize("pitch_hz", [1320, 2600, 5200])
def test_a_noisy_interpolation_does_not_splatter_through_the_joins(pitch_hz):
    span, time_s = slice(1920, 3520), TIME_S[:5440]
    # The level moves just inside each edge, so a plain extrapolation errs, but only at the partial.
    level = 1 + 0.3 * np.clip(np.minimum(time_s - 0.12, 0.22 - time_s) / 0.004, 0, 1)
    true = 0.5 * level * np.sin(2 * np.pi * pitch_hz * time_s) + 1e-4 * noise(len(time_s))
    drafts = Drafts({"ar": true + 0.01 * noise(len(true))}, true, np.ones(len(true), bool), RATE_HZ, {}, None)
    output = true.copy()
    output[span] = _joined(true[span], drafts)
    for edge in (span.start, span.stop):
        spectra = np.fft.rfft(np.hstack([output, true])[edge - 96 : edge + 96].T * np.blackman(192))
        ours_db, true_db = 20 * np.log10(np.median(np.abs(spectra), axis=1))
        assert ours_db < true_db + 6
