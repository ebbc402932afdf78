"""What a whole recording may go through: a codec, corrupt bytes in its stream, resampling and noise."""

import subprocess

import numpy as np
from scipy.signal import resample_poly

from training.detection.damage import Spans
from training.detection.sounds import Rng, log_uniform, noise


def _ffmpeg(data: bytes, *options: str) -> bytes:
    command = ["ffmpeg", "-v", "quiet", *options, "-"]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def _encoded(x: np.ndarray, rate_hz: int, *options: str) -> bytes:
    return _ffmpeg(
        x.astype("<f4").tobytes(), "-f", "f32le", "-ar", str(rate_hz), "-ac", "1", "-i", "-", *options
    )


def _decoded(data: bytes, container: str, rate_hz: int) -> np.ndarray:
    raw = _ffmpeg(data, "-f", container, "-i", "-", "-ar", str(rate_hz), "-f", "f32le")
    return np.frombuffer(raw, "<f4").astype(float)


def through_codec(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Return the audio after AAC, MP3 or Opus, in its old place."""
    codecs = ("aac", "adts", "aac", 1024), ("libmp3lame", "mp3", "mp3", 1105), ("libopus", "ogg", "ogg", 0)
    encoder, muxer, container, delay = codecs[rng.integers(3)]
    bit_rate = f"{rng.choice([48, 64, 96, 128]) if rate_hz > 30_000 else 32}k"
    coded = _encoded(x, rate_hz, "-c:a", encoder, "-b:a", bit_rate, "-f", muxer)
    decoded = _decoded(coded, container, rate_hz)[delay:][: len(x)]
    return np.pad(decoded, (0, len(x) - len(decoded)), "reflect")


def band_limited(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Remove the highest treble, as an MP3 encoder does."""
    is_kept = np.fft.rfftfreq(len(x), 1 / rate_hz) < rng.uniform(15_000, 20_000)
    return np.fft.irfft(np.fft.rfft(x) * is_kept, len(x))


def smeared(x: np.ndarray, rate_hz: int, rng: Rng) -> np.ndarray:
    """Resample there and back, or add a floor of noise, hum and offset, or both."""
    manner, level = rng.random(), x.std()
    if manner < 0.7:
        x = resample_poly(resample_poly(x, 11, 12), 12, 11)[: len(x)]
    if manner > 0.2:
        hum = np.sin(2 * np.pi * 50 * np.arange(len(x)) / rate_hz) * log_uniform(
            rng, 1e-3, 0.02
        ) + rng.uniform(-0.1, 0.1)
        x = x + level * (
            log_uniform(rng, 5e-4, 0.02) * noise(len(x), rate_hz, rng, 0.7) + hum * (rng.random() < 0.3)
        )
    return x


def with_bad_frames(x: np.ndarray, rate_hz: int, rng: Rng) -> tuple[np.ndarray, Spans, Spans]:
    """Corrupt bytes of an MP3 stream. Return its sound, and the spans of the loud errors and of all."""
    kilobits = int(rng.choice([64, 96, 128]))
    options = "-c:a", "libmp3lame", "-b:a", f"{kilobits}k", "-write_xing", "0", "-f", "mp3"
    data = np.frombuffer(_encoded(x, rate_hz, *options), np.uint8).copy()
    clean = _decoded(data.tobytes(), "mp3", rate_hz)
    # The size of a frame follows from its bit rate and its padding bit.
    headers = [data.tobytes().index(b"\xff\xfb")]
    while headers[-1] + 3 < len(data):
        headers.append(headers[-1] + 144_000 * kilobits // rate_hz + (int(data[headers[-1] + 2]) >> 1 & 1))
    for header in headers[8:-8:7]:
        # Errors elsewhere in the side information make the decoder drop the frame, which moves all after it.
        bits, granule = np.unpackbits(data[header + 4 : header + 150]), 59 * rng.integers(2)
        fields = (40 + granule, 4), (56 + granule, 11), (8 * rng.integers(17, 140), 24)  # gain, tables, data
        first, count = fields[rng.integers(3)]
        bits[first : first + count] = rng.integers(0, 2, count)
        data[header + 4 : header + 150] = np.packbits(bits)
    corrupt = _decoded(data.tobytes(), "mp3", rate_hz)
    if len(corrupt) != len(clean):
        return clean, [], []
    pair = np.array([clean, corrupt])[:, : len(clean) // 192 * 192].reshape(2, -1, 192)
    errors = np.sum((pair[1] - pair[0]) ** 2, axis=1)
    powers = np.add.reduceat(
        np.abs(np.fft.rfft(pair * np.blackman(192))) ** 2, [0, 4, 8, 14, 22, 32, 48, 64], axis=2
    )
    loud, every = [], []
    for first, last in np.flatnonzero(np.diff(errors > 1e-9, prepend=False, append=False)).reshape(-1, 2):
        strong = first + np.flatnonzero(errors[first:last] > 0.02 * errors[first:last].max())
        was, now = powers[:, strong[0] : strong[-1] + 1].mean(axis=1)
        every.append((192 * first, 192 * last))
        if np.any((now > 20 * was) & (now > 0.03 * was.sum())):
            loud.append((192 * strong[0], 192 * strong[-1] + 192))
    return corrupt, loud, every
