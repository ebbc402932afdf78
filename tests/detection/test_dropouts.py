import numpy as np
import pytest
from detection_signals import ENCODINGS, RATES, assert_found, detect, noise, times, tone


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_zeros_and_held_values_of_any_length(rate_hz, encoding):
    audio = tone(rate_hz, 1.5)
    lengths = [16, 67, round(0.013 * rate_hz), round(0.12 * rate_hz)]
    starts = [round(seconds * rate_hz) for seconds in (0.2, 0.401, 0.6023, 0.9037)]
    spans = [(start, start + length) for start, length in zip(starts, lengths)]
    held = audio.copy()
    for start, stop in spans:
        audio[start:stop] = 0
        held[start:stop] = held[start]
    # A coarse encoding holds values for a while by itself, the longer the higher the rate.
    coarse = encoding in ENCODINGS[:3]
    gaps = detect(audio, rate_hz, encoding)
    assert_found(gaps, spans, slack=8 if coarse else 1)
    assert {gap.label for gap in gaps} == {"zeros"}
    gaps = detect(held, rate_hz, encoding)
    if coarse:
        gaps, spans = gaps[-2:], spans[-2:]
    assert_found(gaps, spans, slack=rate_hz // 2000 if coarse else 1)
    assert gaps[-1].label == "held value"


@pytest.mark.parametrize(
    ("gain", "encoding"), [(0.01, "PCM_16"), (1e-3, "PCM_24"), (1e-6, "FLOAT"), (3e4, "FLOAT")]
)
def test_any_level(gain, encoding):
    audio = tone()
    audio[10_000:10_100] = 0
    audio[30_000] += 0.3
    assert_found(detect(gain * audio, encoding=encoding), [(10_000, 10_100), (30_000, 30_001)], slack=1)


@pytest.mark.parametrize("value", [-1.0, 0.999, 0.2])
def test_stuck_at_a_value_from_nowhere(value):
    audio = tone()
    audio[10_000:10_300] = value
    assert_found(detect(audio), [(10_000, 10_300)])


def test_value_held_and_then_muted():
    audio = tone()
    audio[10_000:10_500] = audio[10_000]
    audio[10_500:13_000] = 0
    assert_found(detect(audio), [(10_000, 13_000)])


def test_dropout_in_noise():
    audio = 0.1 * noise(48_000)
    audio[10_000:10_016] = audio[30_000:32_000] = 0
    assert_found(detect(audio), [(10_000, 10_016), (30_000, 32_000)])


@pytest.mark.parametrize("wave", [np.sin, lambda phase: np.sign(np.sin(phase + 0.01))])
def test_dropout_in_a_digital_tone(wave):
    audio = 0.5 * wave(2 * np.pi * 440 * times(48_000))
    audio[10_000:10_480] = 0
    assert_found(detect(audio), [(10_000, 10_480)], slack=1)


def test_seconds_lost():
    audio = tone(16_000, 4.0, vibrato=0.03)
    audio[15_000:46_234] = 0
    assert_found(detect(audio, 16_000), [(15_000, 46_234)])


@pytest.mark.parametrize("period", [200, 960])
def test_every_other_packet_lost(period):
    audio = tone(vibrato=0.03)
    spans = [(start, start + period // 2) for start in range(10_000, 30_000, period)]
    for start, stop in spans:
        audio[start:stop] = 0
    assert_found(detect(audio), spans, slack=1)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("wrong", ["loud noise", "soft noise", "inverted", "offset"])
def test_bad_samples_at_the_edges(rate_hz, wrong):
    audio = tone(rate_hz)
    start = rate_hz // 2 + 7
    span = audio[start : start + 110]
    span[:] = {
        "loud noise": noise(110),
        "soft noise": 0.1 * noise(110),
        "inverted": -span,
        "offset": span + 0.2,
    }[wrong]
    span[22:88] = 0
    assert_found(detect(audio, rate_hz), [(start, start + 110)], slack=3)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("period", [5, 31])
def test_scattered_pairs_of_zeros(rate_hz, encoding, period):
    audio = tone(rate_hz, 0.8)
    zeroed = np.zeros(len(audio), bool)
    starts = np.arange(rate_hz // 10, rate_hz * 6 // 10, period)
    zeroed[starts] = zeroed[starts + 1] = True
    audio[zeroed] = 0
    covered = np.zeros(len(audio), bool)
    for gap in detect(audio, rate_hz, encoding):
        covered[gap.start : gap.stop] = True
    assert covered[zeroed].all()
    # Coarse encodings have zeros of their own in the same stretch.
    assert covered.sum() < (1.7 if encoding in ENCODINGS[:3] else 1.05) * zeroed.sum()


def test_scattered_zeros_at_random_places():
    audio = tone()
    starts = 10_000 + np.cumsum(np.random.default_rng(0).integers(4, 200, 200))
    audio[starts] = audio[starts + 1] = 0
    assert_found(detect(audio), [(start, start + 2) for start in starts], slack=1)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 9, 20])
def test_zeros_left_beside_a_repaired_span(count):
    audio = tone()
    spans = [(24_020 - count, 24_020), (24_500, 24_500 + count)]
    for start, stop in spans:
        audio[start:stop] = 0
    assert_found(detect(audio), spans, slack=2)


@pytest.mark.parametrize("length", [16, 480])
def test_dropouts_at_the_ends_of_the_file(length):
    audio = tone()
    audio[:length] = audio[-length:] = 0
    assert_found(detect(audio), [(0, length), (48_000 - length, 48_000)])


def test_dropouts_just_inside_the_ends_of_the_file():
    audio = tone()
    audio[10:110] = audio[-110:-10] = 0
    assert_found(detect(audio), [(10, 110), (47_890, 47_990)])
