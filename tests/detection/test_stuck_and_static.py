"""Error codes, static and misaligned bytes."""

import numpy as np
import pytest
from detection_signals import assert_found, detect, times, tone
from glitch_signals import acted_on, chord, coloured, covered, gaussian


@pytest.mark.parametrize("code", [-1.0, 32_767 / 32_768, 0.5, 0.0])
@pytest.mark.parametrize("share", [0.01, 0.2, 0.5])
def test_one_value_scattered_through_the_sound(code, share):
    audio = tone(noise_db=-80)
    hit = np.zeros(len(audio), bool)
    hit[10_000:20_000] = np.random.default_rng(0).random(10_000) < share
    wrong = hit & (np.abs(audio[:, 0] - code) > 0.05)
    audio[hit] = code
    flags = covered(detect(audio), len(audio))
    assert flags[wrong].all()
    assert flags.sum() <= 1.05 * hit.sum()


def test_codes_at_both_ends_of_the_scale_in_runs_of_any_length():
    audio, rng = chord(), np.random.default_rng(0)
    spans = [(start, start + int(rng.integers(1, 40))) for start in range(10_000, 14_000, 80)]
    for start, stop in spans:
        audio[start:stop] = rng.choice([-1.0, 1.0])
    gaps = detect(audio)
    assert_found(gaps, spans)
    assert {gap.label for gap in gaps} == {"error code"}


@pytest.mark.parametrize("rate_hz", [8_000, 44_100])
def test_clipped_spikes_are_no_code(rate_hz):
    spiky = 0.15 * gaussian(rate_hz) ** 3
    assert "error code" not in {gap.label for gap in detect(spiky.clip(-0.9, 0.9), rate_hz)}


@pytest.mark.parametrize("rate_hz", [16_000, 48_000, 96_000])
@pytest.mark.parametrize("band_hz", [(300, 3_400), (2_000, 7_000), (50, 7_500)])
def test_static_of_any_colour_in_its_whole_extent(rate_hz, band_hz, request):
    if (rate_hz, band_hz) == (16_000, (300, 3_400)):
        reason = "A known limit: at a low rate, 40 ms of static in the sound's own band is missed."
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    audio = chord(rate_hz)
    spans = [
        (round(start_s * rate_hz), round(stop_s * rate_hz)) for start_s, stop_s in ((0.3, 0.34), (0.7, 1.0))
    ]
    for start, stop in spans:
        audio[start:stop] = 0.2 * coloured(stop - start, rate_hz, band_hz, start)
    assert_found(detect(audio, rate_hz), spans, slack=rate_hz // 500)


@pytest.mark.parametrize("shape", ["swell", "stroke", "added", "pitched"])
def test_noise_that_is_played_is_no_static(shape):
    audio, noise = chord(), 0.1 * coloured(6_000, 48_000, (2_000, 7_000))
    span = audio[30_000:36_000]
    envelope = np.minimum(1, 4 * np.hanning(6_000))[:, None]
    span[:] = {
        "swell": span * (1 - envelope) + noise * envelope,
        "stroke": span + 3 * noise * np.exp(-np.arange(6_000) / 1_000)[:, None],
        "added": span + noise,
        "pitched": np.tile(noise[:200], (30, 1)) + 0.05 * noise,
    }[shape]
    assert [gap for gap in acted_on(detect(audio)) if gap.stop - gap.start > 500] == []


@pytest.mark.parametrize("gain", [1, 0.05, 0.02])
@pytest.mark.parametrize("slip", [1, 2])
def test_misaligned_bytes_in_24_bits(gain, slip):
    """The quieter the sound, the less white its garbage."""
    audio = gain * chord() * (1.2 + np.sin(20 * times(48_000, 1.5))) / 2
    data = np.round(audio[:, 0] * 2**23).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].ravel()
    slipped = np.pad(data[3 * 20_000 + slip :][: 3 * 19_200].reshape(-1, 3), ((0, 0), (1, 0)))
    audio[20_000:39_200] = slipped.view("<i4") / 2**31
    assert_found(detect(audio, encoding="PCM_24"), [(20_000, 39_200)], slack=70)


@pytest.mark.parametrize("gain", [1e-3, 0.5, 1e3])
@pytest.mark.parametrize("frames", [300, 3_000, 27_000])
def test_noise_from_end_to_end_is_the_recording_itself(gain, frames):
    gaps = acted_on(detect(gain * gaussian(frames), encoding="FLOAT", sensitivity=1))
    assert not covered(gaps, frames).all()


def test_a_sawtooth_at_full_scale_is_no_byte_misalignment():
    audio = 0.1 * chord()
    audio[20_000:40_000] = (2 * (220 * times(48_000) % 1) - 1)[:20_000]
    assert [gap for gap in acted_on(detect(audio)) if gap.stop - gap.start > 500] == []
