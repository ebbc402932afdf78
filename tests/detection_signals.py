"""Sounds and shorthands shared by the detection tests."""

import io

import numpy as np
import soundfile as sf
from signals import harmonic_tone

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.damage.ticks import unpacked
from gapfill_cli.detection.scan import survey
from gapfill_cli.detection.settings import DetectSettings

RATES = [8_000, 16_000, 44_100, 48_000, 96_000, 192_000]
ENCODINGS = ["PCM_U8", "ALAW", "ULAW", "PCM_16", "PCM_24", "FLOAT"]


def tone(rate_hz=48_000, seconds=1.0, **options):
    return harmonic_tone(rate_hz, seconds, **options)


def noise(frames, seed=1):
    """Return (frames, 1) uniform noise at full scale."""
    return np.random.default_rng(seed).uniform(-1, 1, (frames, 1))


def times(rate_hz, seconds=1.0):
    return np.arange(round(seconds * rate_hz))[:, None] / rate_hz


def encoded(audio, encoding):
    file = io.BytesIO()
    sf.write(file, audio, 8_000, encoding, format="WAV")
    file.seek(0)
    return sf.read(file, always_2d=True)[0]


def detect_gaps(*args, **options):
    return survey(*args, **options).gaps


def detect(audio, rate_hz=48_000, encoding="PCM_16", **options):
    return detect_gaps(ArraySource(encoded(audio, encoding), rate_hz), DetectSettings(**options))


def assert_found(gaps, spans, slack=0, action="fill"):
    """Each span has one gap, which covers it and is at most `slack` frames wider on either side."""
    assert len(gaps) == len(spans), gaps[:10]
    for gap, (start, stop) in zip(gaps, spans):
        assert start - slack <= gap.start <= start and stop <= gap.stop <= stop + slack, (gap, start, stop)
        assert gap.action == action, gap


def assert_only_gaps_changed(audio, repaired, repair):
    """The gaps lie inside the audio, nothing else differs, and no sample has grown wild."""
    untouched = np.ones(len(audio), bool)
    for gap in unpacked(result.gap for result in repair.gaps):
        assert 0 <= gap.start < gap.stop <= len(audio)
        untouched[gap.start : gap.stop] = False
    assert np.array_equal(repaired[untouched], audio[untouched])
    assert np.abs(repaired).max() <= 4 * np.abs(audio).max()


def pushed_in(audio, start, extra):
    return np.concatenate([audio[:start], extra, audio[start:]])


def assert_cut_restores(gaps, damaged, clean, encoding="PCM_16"):
    assert [gap.action for gap in gaps] == ["cut"], gaps[:10]
    kept = np.delete(damaged, np.s_[gaps[0].start : gaps[0].stop], axis=0)
    assert np.array_equal(encoded(kept, encoding), encoded(clean, encoding))
