import numpy as np
import pytest
from detection_signals import ENCODINGS, RATES, assert_found, detect, noise, times, tone


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_single_bad_samples_beside_a_real_noise_burst(rate_hz, encoding):
    audio = tone(rate_hz)
    lone, pair, burst = rate_hz // 10, rate_hz // 4, rate_hz // 2
    audio[[lone, pair, pair + 3]] += [[0.45], [-0.45], [0.45]]
    audio[burst : burst + rate_hz // 10] += 0.2 * noise(rate_hz // 10)
    gaps = detect(audio, rate_hz, encoding)
    assert_found(gaps, [(lone, lone + 1), (pair, pair + 4)], slack=4)
    assert {gap.label for gap in gaps} == {"click"}


@pytest.mark.parametrize("length", [1, 2, 10, 44, 100, 200, 400, 882])
def test_loud_noise_is_found_to_the_sample(length):
    audio = tone(noise_db=-80)
    audio[20_000 : 20_000 + length] = 0.25 * noise(length) - 0.01
    assert_found(detect(audio), [(20_000, 20_000 + length)])


@pytest.mark.parametrize(("spacing", "length"), [(100, 1), (200, 10), (400, 44)])
def test_dense_crackle(spacing, length):
    audio = tone(vibrato=0.02)
    starts = 5_000 + np.cumsum(np.random.default_rng(0).integers(spacing, 2 * spacing, 50))
    for start in starts:
        audio[start : start + length] += 0.2 * np.sign(noise(length, start))
    assert_found(detect(audio), [(start, start + length) for start in starts], slack=2)


@pytest.mark.parametrize("frame", [0, 1, 5, 30, 47_970, 47_995, 47_999])
def test_bad_sample_at_an_end_of_the_file(frame):
    audio = tone()
    audio[frame] += 0.4
    assert_found(detect(audio), [(frame, frame + 1)], slack=7)


def test_bad_sample_in_silence_and_in_a_digital_tone():
    for audio in np.zeros((48_000, 1)), 0.5 * np.sin(2 * np.pi * 1000 * times(48_000)):
        audio[[12_000, 24_000, 36_000]] = 0.9
        assert_found(detect(audio), [(frame, frame + 1) for frame in (12_000, 24_000, 36_000)])


def test_click_close_to_a_dropout():
    audio = tone()
    audio[20_000:20_500] = 0
    audio[20_700] += 0.4
    assert_found(detect(audio), [(20_000, 20_500), (20_700, 20_701)])


def test_sensitivity_sets_how_faint_a_click_is_found():
    audio = tone(seconds=2.0)
    audio[4_000::4_000, 0] += np.geomspace(0.005, 0.3, 23)
    counts = [len(detect(audio, sensitivity=sensitivity)) for sensitivity in (0, 0.5, 1)]
    assert 0 < counts[0] < counts[1] < counts[2] <= 23


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_corrupt_blocks(rate_hz, encoding):
    audio = tone(rate_hz, 60_000 / rate_hz)
    spans = [(10_001, 18_193), (40_000, 48_192)]
    for start, stop in spans:
        audio[start:stop] = 0.99 * noise(8192, start)
    gaps = detect(audio, rate_hz, encoding)
    assert_found(gaps, spans, slack=5)
    assert {gap.label for gap in gaps} == {"burst"}


@pytest.mark.parametrize("gain", [0, 1e-3, 1.8])
@pytest.mark.parametrize("start", [0, 20_000, 48_000 - 8192])
def test_corrupt_block_in_sound_of_any_level_and_at_the_ends(gain, start):
    audio = gain * tone()
    audio[start : start + 8192] = noise(8192)
    assert_found(detect(audio), [(start, start + 8192)], slack=2)


def test_softer_noise_that_replaces_the_sound():
    audio = tone()
    audio[20_000:24_800] = 0.1 * noise(4_800)
    assert_found(detect(audio), [(20_000, 24_800)], slack=2)


def test_random_bytes_in_a_float_file():
    audio = tone().astype(np.float32)
    garbage = np.frombuffer(np.random.default_rng(0).bytes(4 * 4096), np.float32)
    audio[20_000:24_096, 0] = np.where(np.isnan(garbage), np.float32("nan"), garbage)
    audio[40_000] += 0.3
    assert_found(detect(audio, encoding="FLOAT"), [(20_000, 24_096), (40_000, 40_001)], slack=32)


def test_nan_and_infinity():
    audio = tone()
    audio[[0, 9_000, 9_003, 47_999]] = [[np.nan], [np.inf], [-np.inf], [np.nan]]
    audio[20_000:25_000] = np.nan
    gaps = detect(audio, encoding="FLOAT")
    assert_found(gaps, [(0, 1), (9_000, 9_001), (9_003, 9_004), (20_000, 25_000), (47_999, 48_000)])
    assert {gap.label for gap in gaps} == {"not finite"}


@pytest.mark.parametrize("value", [50.0, 1e8, 1e300])
def test_wild_value_in_a_float_file(value):
    audio = tone()
    audio[20_000] = value
    audio[30_000:30_100] = 0
    assert_found(detect(audio, encoding="DOUBLE"), [(20_000, 20_001), (30_000, 30_100)], slack=16)
