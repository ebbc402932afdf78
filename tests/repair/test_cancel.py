"""Steps in the offset, a phone's buzz and phase skips, taken out where a mask names them."""

import numpy as np
import pytest
from glitch_signals import chord, gaussian, talk, with_phone_buzz
from scipy.signal import hilbert, resample_poly
from signals import sdr_db

from gapfill_cli import repair_array

RATE = 48_000


def named(label, start, stop, **keys):
    return {"start_sample": start, "end_sample": stop, "action": "restore", "label": label} | keys


@pytest.mark.parametrize("pitch_hz", [100, 1_000, 5_003])
@pytest.mark.parametrize("periods", [0.1, 0.25, 0.5, 0.9])
@pytest.mark.parametrize("engine", ["auto", "temporal-ar"])
def test_a_tone_keeps_its_level_through_a_skip_and_has_no_kink(pitch_hz, periods, engine):
    frames = np.arange(RATE // 2)[:, None]
    damaged = 0.5 * np.sin(2 * np.pi * (pitch_hz * frames / RATE + periods * (frames >= 12_010)))
    repaired, repair = repair_array(damaged, RATE, detect=True, engine=engine)
    assert [result.gap.label for result in repair.gaps] == ["skip"]
    envelope = np.abs(hilbert(repaired[:, 0] * np.hanning(len(frames)))) / np.hanning(len(frames)).clip(0.1)
    assert np.abs(envelope[10_000:14_000] - 0.5).max() < 0.02
    # A kink is a peak in the third difference, above that of the tone itself at its fastest.
    tone_peak = 0.5 * (2 * np.pi * (pitch_hz + 30) / RATE) ** 3
    assert np.abs(np.diff(repaired[:, 0], 3)).max() < 1.1 * tone_peak + 1e-6


@pytest.mark.parametrize("is_resampled", [False, True])
def test_a_step_becomes_a_slope_and_only_its_span_changes(is_resampled):
    clean = chord()
    step = 0.2 * (np.arange(3 * len(clean)) > 90_001)
    damaged = clean + (resample_poly(step, 1, 3, padtype="edge") if is_resampled else step[::3])[:, None]
    repaired, _ = repair_array(damaged, RATE, [named("offset step", 27_000, 32_000)])
    assert np.abs(np.diff(repaired - clean, axis=0)).max() < 0.01
    assert np.array_equal(np.delete(repaired, np.s_[27_000:32_000]), np.delete(damaged, np.s_[27_000:32_000]))


def test_a_long_buzz_is_subtracted_from_its_own_channel_around_a_dropout():
    clean = np.hstack([talk(RATE, 5.0)] * 2)
    damaged = np.hstack([with_phone_buzz(clean[:, :1], RATE, 0.5, 4.5), clean[:, 1:]])
    gaps = [
        named("phone buzz", 20_000, 220_000, channels=[1]),
        {"start_sample": 99_000, "end_sample": 99_100},
    ]
    outputs = []
    for seed in (1, 2):
        damaged[99_000:99_100] = gaussian(100, seed)
        outputs.append(repair_array(damaged, RATE, gaps)[0])
    assert np.array_equal(*outputs)
    assert (
        sdr_db(clean[:98_000, 0], outputs[0][:98_000, 0])
        > sdr_db(clean[:98_000, 0], damaged[:98_000, 0]) + 12
    )
    assert np.array_equal(outputs[0][:99_000, 1], clean[:99_000, 1])


@pytest.mark.parametrize("label", ["offset step", "phone buzz", "skip"])
@pytest.mark.parametrize("span", [(20_000, 40_000), (0, 3), (71_990, 72_000)])
@pytest.mark.parametrize("gain", [1, 0])
def test_where_there_is_nothing_of_the_kind_nothing_changes_and_the_run_says_so(label, span, gain):
    clean = gain * chord()
    repaired, repair = repair_array(clean, RATE, [named(label, *span)])
    assert np.array_equal(repaired, clean)
    assert any("so nothing was changed" in warning for warning in repair.gaps[0].warnings)
