"""What detection must leave alone."""

import numpy as np
import pytest
from detection_signals import ENCODINGS, RATES, detect, noise, times, tone

WAVES = {
    "sine": lambda cycles: np.sin(2 * np.pi * cycles),
    "square": lambda cycles: np.where(cycles % 1 < 0.5, 1.0, -1.0),
    "signed sine": lambda cycles: np.sign(np.sin(2 * np.pi * cycles)),
    "pulse": lambda cycles: np.where(cycles % 1 < 0.1, 1.0, 0.0),
    "sawtooth": lambda cycles: 2 * (cycles % 1) - 1,
    "triangle": lambda cycles: 4 * np.abs(cycles % 1 - 0.5) - 1,
    "rectified": lambda cycles: np.maximum(0, np.sin(2 * np.pi * cycles)),
}


def drum_hit(rate_hz, decay_s, seed):
    time_s = times(rate_hz, 0.25)
    body = np.sin(2 * np.pi * 90 * time_s) * np.exp(-time_s / (2 * decay_s))
    return 0.3 * body + 0.4 * noise(len(time_s), seed) * np.exp(-time_s / decay_s)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_note_that_dies_away(rate_hz, encoding):
    assert detect(tone(rate_hz, vibrato=0.02) * np.exp(-12 * times(rate_hz)), rate_hz, encoding) == []


@pytest.mark.parametrize("wave", WAVES)
@pytest.mark.parametrize("pitch_hz", [20, 50, 100, 440, 997, 1000])
@pytest.mark.parametrize(("rate_hz", "encoding"), [(8_000, "ALAW"), (44_100, "PCM_16"), (96_000, "FLOAT")])
def test_steady_digital_tones(wave, pitch_hz, rate_hz, encoding):
    assert detect(0.5 * WAVES[wave](pitch_hz * times(rate_hz, 0.7)), rate_hz, encoding) == []


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_silence_alone_and_around_a_sound(encoding):
    silence = np.zeros((24_000, 1))
    assert detect(silence, encoding=encoding) == []
    assert detect(np.concatenate([silence, tone(), silence]), encoding=encoding) == []


@pytest.mark.parametrize("fade_ms", [5, 10, 50, 300])
@pytest.mark.parametrize("pause_ms", [10, 100, 1000])
@pytest.mark.parametrize("encoding", ["PCM_U8", "ALAW", "PCM_16", "FLOAT"])
def test_fades_into_and_out_of_a_pause(fade_ms, pause_ms, encoding):
    note = tone(seconds=0.7)
    ramp = np.linspace(0, 1, 48 * fade_ms)[:, None]
    note[: len(ramp)] *= ramp
    note[-len(ramp) :] *= ramp[::-1]
    assert detect(np.concatenate([note, np.zeros((48 * pause_ms, 1)), note]), encoding=encoding) == []


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("decay_s", [0.003, 0.01, 0.04])
@pytest.mark.parametrize("backing", [0, 0.3])
def test_drum_hits(rate_hz, decay_s, backing):
    pause = np.zeros((rate_hz // 10, 1))
    audio = np.concatenate([part for seed in range(3) for part in (pause, drum_hit(rate_hz, decay_s, seed))])
    assert detect(audio + backing * tone(rate_hz, 2.0)[: len(audio)], rate_hz) == []


@pytest.mark.parametrize("rate_hz", [8_000, 48_000])
def test_sibilants(rate_hz):
    audio = tone(rate_hz)
    count = rate_hz // 8
    envelope = np.minimum(1, 4 * np.hanning(count))[:, None]
    span = audio[rate_hz // 2 :][:count]
    span[:] = span * (1 - envelope) + 0.2 * envelope * np.diff(noise(count + 1), axis=0)
    assert detect(audio, rate_hz) == []


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("height", [0.02, 0.2, 0.55])
@pytest.mark.parametrize("seconds", [0.02, 0.1])
def test_noise_burst_added_to_the_sound(rate_hz, height, seconds):
    audio = tone(rate_hz)
    count = round(seconds * rate_hz)
    audio[rate_hz // 2 :][:count] += height * noise(count)
    assert detect(audio, rate_hz) == []


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize("gain", [2.3, 3, 10, 100])
@pytest.mark.parametrize("pitch_hz", [41, 220])
def test_clipped_peaks(rate_hz, gain, pitch_hz):
    swell = np.hanning(rate_hz)[:, None]
    assert (
        detect(np.clip(gain * swell * tone(rate_hz, pitch_hz=pitch_hz, noise_db=-80), -1, 1), rate_hz) == []
    )


@pytest.mark.parametrize("seconds", [0.02, 0.125, 0.5])
@pytest.mark.parametrize("copies", [2, 8])
def test_sampled_loops(seconds, copies):
    hit = drum_hit(48_000, seconds / 8, 0)[: round(48_000 * seconds)]
    assert detect(np.tile(hit, (copies, 1))) == []
    assert detect(np.tile(tone(seconds=seconds, pitch_hz=200), (copies, 1))) == []


def test_loop_with_a_rough_seam():
    assert detect(np.tile(tone(seconds=0.2513), (6, 1))) == []


def test_sample_triggered_twice():
    hits = [drum_hit(48_000, 0.02, seed)[:6_000] for seed in (0, 1, 1, 2)]
    assert detect(np.concatenate(hits)) == []


@pytest.mark.parametrize("height", [1e-4, 0.1, 1.0])
def test_plain_noise(height):
    assert detect(height * noise(96_000)) == []


@pytest.mark.parametrize("factor", [2, 6, 12])
def test_audio_upsampled_by_repeating_samples(factor):
    assert detect(np.repeat(tone(48_000 // factor), factor, axis=0)) == []
