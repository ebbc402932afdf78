"""Dropouts that are no longer exact zeros."""

import numpy as np
import pytest
import soundfile as sf
from detection_signals import assert_found, detect, noise, times, tone
from ffmpeg import ffmpeg
from glitch_signals import acted_on, chord, coloured, covered, gaussian
from scipy.signal import resample_poly


def with_dropouts(rate_hz, lengths_ms):
    audio = chord(rate_hz)
    starts = [round((0.2 + 0.3 * index) * rate_hz) for index in range(len(lengths_ms))]
    spans = [(start, start + round(ms * rate_hz / 1000)) for start, ms in zip(starts, lengths_ms)]
    for start, stop in spans:
        audio[start:stop] = 0
    return audio, spans


@pytest.mark.parametrize("rate_hz", [16_000, 44_100, 96_000])
@pytest.mark.parametrize("floor", ["none", "hiss", "hum and offset"])
def test_after_resampling(rate_hz, floor):
    audio, spans = with_dropouts(rate_hz, [1.5, 4, 12, 120])
    audio = resample_poly(resample_poly(audio, 147, 160), 160, 147)[: len(audio)]
    hiss = 3e-4 * gaussian(len(audio), 5)
    audio += {
        "none": 0,
        "hiss": hiss,
        "hum and offset": hiss + 0.01 + 1e-3 * np.sin(314 * times(rate_hz, 1.5)),
    }[floor]
    assert_found(detect(audio, rate_hz), spans, slack=rate_hz // 400)


@pytest.mark.parametrize(("encoder", "suffix"), [("aac", "m4a"), ("libmp3lame", "mp3"), ("libopus", "opus")])
def test_after_a_codec(encoder, suffix, tmp_path):
    audio, spans = with_dropouts(48_000, [10, 21, 43, 100])
    sf.write(tmp_path / "in.wav", audio, 48_000)
    ffmpeg("-i", tmp_path / "in.wav", "-c:a", encoder, "-b:a", "96k", tmp_path / f"coded.{suffix}")
    ffmpeg("-i", tmp_path / f"coded.{suffix}", tmp_path / "out.wav")
    gaps = detect(sf.read(tmp_path / "out.wav", always_2d=True)[0][: len(audio)])
    assert_found(gaps, spans, slack=150)
    assert {gap.label for gap in gaps} == {"hole"}


def test_every_other_packet_lost_over_a_noise_floor():
    audio = chord()
    spans = [(start, start + 480) for start in range(20_000, 30_000, 960)]
    for start, stop in spans:
        audio[start:stop] = 0
    assert_found(detect(audio + 2e-4 * gaussian(len(audio), 5)), spans, slack=60)


@pytest.mark.parametrize("fade_ms", [5, 20])
@pytest.mark.parametrize("pause_ms", [10, 100])
def test_a_faded_pause_over_a_noise_floor_is_no_dropout(fade_ms, pause_ms):
    note, ramp = chord(seconds=0.5), np.linspace(0, 1, 48 * fade_ms)[:, None]
    note[: len(ramp)] *= ramp
    note[-len(ramp) :] *= ramp[::-1]
    audio = np.concatenate([note, np.zeros((48 * pause_ms, 1)), note])
    assert acted_on(detect(audio + 2e-4 * gaussian(len(audio)))) == []


@pytest.mark.parametrize("pitch_hz", [30, 60, 110])
def test_the_rest_between_a_low_voices_pulses_is_no_dropout(pitch_hz):
    since_s = times(48_000) % (1 / pitch_hz)
    audio = 0.5 * np.sin(2 * np.pi * 600 * since_s) * np.exp(-since_s / 0.001)
    assert acted_on(detect(audio + 1e-4 * gaussian(48_000))) == []


def test_a_shallow_dropout_is_filled_among_others():
    audio = tone(seconds=1.5, vibrato=0.02)
    audio[12_000:12_480] = 0.02 * coloured(480, 48_000, (300, 1_500))
    for start in 24_000, 36_000, 48_000:
        audio[start : start + 480] = 1e-3 * gaussian(480)
    assert_found(detect(audio), [(start, start + 480) for start in range(12_000, 60_000, 12_000)], slack=60)


@pytest.mark.parametrize("blast", ["noise", "beep"])
@pytest.mark.parametrize("apart", [1_500, 15_000])
def test_the_sound_between_two_loud_blasts_is_no_dropout(blast, apart):
    audio = 0.1 * chord()
    for start in 20_000, 22_000 + apart:
        loud = {"noise": noise(2_000, start), "beep": 0.9 * np.sin(np.arange(2_000) / 7)[:, None]}
        audio[start : start + 2_000] = loud[blast]
    assert not covered(detect(audio), len(audio))[22_100 : 21_900 + apart].any()


def test_the_noise_between_two_dropouts_is_no_static():
    audio = 0.1 * coloured(72_000, 48_000, (200, 5_000))
    spans = [(20_000, 21_500), (25_000, 26_500)]
    for start, stop in spans:
        audio[start:stop] = 0
    assert_found(detect(audio + 1e-4 * gaussian(72_000, 3)), spans, slack=60)
