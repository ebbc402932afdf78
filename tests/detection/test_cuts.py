import numpy as np
import pytest
from detection_signals import (
    ENCODINGS,
    RATES,
    assert_cut_restores,
    assert_found,
    detect,
    noise,
    pushed_in,
    times,
    tone,
)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("seconds", [0.0123, 0.3])
def test_stall_is_cut_exactly(rate_hz, seconds):
    clean = tone(rate_hz)
    damaged = pushed_in(clean, rate_hz // 2 + 3, np.zeros((round(seconds * rate_hz), 1)))
    gaps = detect(damaged, rate_hz)
    assert_cut_restores(gaps, damaged, clean)
    assert gaps[0].label == "stall"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_stall_in_any_encoding(encoding):
    clean = tone(8_000)
    damaged = pushed_in(clean, 4_003, np.zeros((2_400, 1)))
    assert_cut_restores(detect(damaged, 8_000, encoding), damaged, clean, encoding)


def test_stall_keeps_a_zero_that_belongs_to_the_sound():
    clean = tone()
    crossing = 20_000 + np.argmin(np.abs(clean[20_000:30_000]))
    clean[crossing] = 0
    damaged = pushed_in(clean, crossing, np.zeros((5_000, 1)))
    assert_cut_restores(detect(damaged), damaged, clean)


def test_stall_with_a_silent_channel():
    clean = np.hstack([tone(), np.zeros((48_000, 1)), tone(pitch_hz=331)])
    damaged = pushed_in(clean, 20_000, np.zeros((5_000, 3)))
    gaps = detect(damaged)
    assert_cut_restores(gaps, damaged, clean)
    assert gaps[0].channels == (0, 1, 2)


def test_stall_in_one_channel_cannot_be_cut():
    damaged = np.hstack([pushed_in(tone(), 20_000, np.zeros((4_800, 1))), tone(seconds=1.1)])
    assert_found(detect(damaged), [(20_000, 24_800)])


@pytest.mark.parametrize(("pitch_hz", "length"), [(220, 2_400), (220, 9_600), (200, 240), (1_000, 480)])
@pytest.mark.parametrize("noise_db", [-60, -200])
def test_dropout_of_whole_periods_is_filled(pitch_hz, length, noise_db):
    audio = tone(pitch_hz=pitch_hz, noise_db=noise_db)
    audio[20_011 : 20_011 + length] = 0
    assert_found(detect(audio), [(20_011, 20_011 + length)])


def test_long_dropout_in_noise_is_filled():
    audio = 0.1 * noise(48_000)
    audio[15_000:30_000] = 0
    assert_found(detect(audio), [(15_000, 30_000)])


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_block_played_twice(rate_hz, encoding):
    clean = tone(rate_hz)
    start = rate_hz // 2
    damaged = pushed_in(clean, start, clean[start - 1024 : start])
    gaps = detect(damaged, rate_hz, encoding)
    assert_cut_restores(gaps, damaged, clean, encoding)
    assert gaps[0].label == "stutter"


@pytest.mark.parametrize(
    ("length", "extra_copies"), [(64, 1), (441, 1), (2_400, 1), (8_192, 1), (512, 2), (256, 20)]
)
def test_stutter_of_any_size_in_stereo(length, extra_copies):
    clean = np.hstack([tone(), tone(pitch_hz=331, seed=1)])
    damaged = pushed_in(clean, 20_000, np.tile(clean[20_000 - length : 20_000], (extra_copies, 1)))
    assert_cut_restores(detect(damaged), damaged, clean)


@pytest.mark.parametrize("start", [1024, 48_000])
def test_stutter_at_an_end_of_the_file(start):
    clean = tone()
    damaged = pushed_in(clean, start, clean[start - 1024 : start])
    assert_cut_restores(detect(damaged), damaged, clean)


def test_stutter_in_noise_and_in_a_digital_tone():
    for clean in 0.1 * noise(48_000), 0.5 * np.sin(2 * np.pi * 440 * times(48_000)):
        damaged = pushed_in(clean, 20_000, clean[20_000 - 1024 : 20_000])
        assert_cut_restores(detect(damaged), damaged, clean)


def test_block_repeated_in_place_of_a_lost_one_is_filled():
    audio = tone()
    audio[20_000:21_024] = audio[20_000 - 1024 : 20_000]
    gaps = detect(audio)
    assert_found(gaps, [(20_000, 21_024)], slack=1)
    assert gaps[0].label == "repeat"
