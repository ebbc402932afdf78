"""The audio around one gap, before and after repair, for the page's plots and players."""

import io
from dataclasses import dataclass, replace
from math import gcd

import numpy as np
import soundfile

from gapfill_cli.dsp.source import Source
from gapfill_cli.repair.result import GapResult

MAX_GAP_SHOWN_S = 6.0  # a longer gap is shown only from its start
_CONTEXT_S = (0.6, 1.0)  # range of the context on each side, which grows with the gap
_PLAYABLE_RATES_HZ = (8_000, 48_000)
_FILTER_LOBES = 10  # on each side, in the filter of resample_poly
_MAX_AMPLITUDE = 1e6  # corrupt floats must not overflow a spectrum


@dataclass(frozen=True)
class GapView:
    """A gap and its context: `audio` is (frames, channels), from frame `origin` of its file.

    The gap is the file's frames [start, stop). It is empty before an insert and after a cut.
    """

    audio: np.ndarray
    rate_hz: int
    origin: int
    start: int
    stop: int

    @property
    def gap_audio(self) -> np.ndarray:
        return self.audio[self.start - self.origin : self.stop - self.origin]


@dataclass(frozen=True)
class Lowered:
    """A source times a gain, so that the input is heard at the level to which the output was lowered."""

    source: Source
    gain: float
    rate_hz: int
    frames: int
    channels: int

    @classmethod
    def by(cls, source: Source, gain_db: float) -> "Lowered":
        return cls(source, 10 ** (gain_db / 20), source.rate_hz, source.frames, source.channels)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.gain * self.source.read(start, stop)


def channels_played(result: GapResult, channel_count: int) -> list[int]:
    """Return the channels to play: mono and stereo whole, otherwise the first two that are damaged."""
    return list(range(channel_count)) if channel_count <= 2 else list(result.gap.channels[:2])


def read_views(result: GapResult, before: Source, after: Source | None) -> list[GapView]:
    """Return the input's view and, if there is an output, its view: each on its own file's timeline."""
    gap, channels = result.gap, channels_played(result, before.channels)
    gap_frames = gap.stop - gap.start
    views = [_read_view(before, channels, gap.start, 0 if gap.action == "insert" else gap_frames, gap_frames)]
    if after is not None:
        marked_frames = 0 if gap.action == "cut" else gap_frames
        views.append(_read_view(after, channels, result.output_start, marked_frames, gap_frames))
    return views


def with_fill(view: GapView, played: list[int], channels: tuple[int, ...], samples: np.ndarray) -> GapView:
    """Return a copy of a view of the `played` channels, with `samples` in the gap's `channels`."""
    view = replace(view, audio=view.audio.copy())
    for column, channel in enumerate(played):
        if channel in channels:
            view.gap_audio[:, column] = samples[: len(view.gap_audio), channels.index(channel)]
    return view


def playback_gain(views: list[GapView]) -> float:
    """Return the gain, at most 1, for all clips of one gap, such that the last view does not clip."""
    return 1 / max(1.0, float(np.abs(views[-1].audio).max(initial=0)))


def playable_rate_hz(rate_hz: int) -> int:
    return int(np.clip(rate_hz, *_PLAYABLE_RATES_HZ))


def _read_view(
    source: Source, channels: list[int], start: int, marked_frames: int, gap_frames: int
) -> GapView:
    context = round(np.clip(2 * gap_frames / source.rate_hz, *_CONTEXT_S) * source.rate_hz)
    shown = min(gap_frames, round(MAX_GAP_SHOWN_S * source.rate_hz))
    first, last = max(0, start - context), min(source.frames, start + shown + context)
    step = 2**16  # read in blocks, to bound memory with many channels
    audio = np.concatenate(
        [source.read(at, min(at + step, last))[:, channels] for at in range(first, last, step)]
    )
    return GapView(_finite(audio), source.rate_hz, first, start, start + marked_frames)


def read_playable(source: Source, start: int, stop: int) -> np.ndarray:
    """Return a span at a rate that browsers play. Spans that begin on whole seconds join without a seam."""
    up, down = _resampling_ratio(source.rate_hz)
    margin = 0 if up == down else down * -(-(_FILTER_LOBES * max(up, down) // up + 1) // down)
    first = start - margin if start >= margin else start
    audio = _resampled(_finite(source.read(first, min(stop + margin, source.frames))), source.rate_hz)
    return audio[(start - first) * up // down :][: -(-(stop - start) * up // down)]


def encode_flac(view: GapView, gain: float) -> bytes:
    """Encode a view as 16-bit FLAC, resampled if browsers cannot play its rate."""
    codes = np.rint(_resampled(gain * view.audio, view.rate_hz) * 2**15).clip(-(2**15), 2**15 - 1)
    return flac_bytes(codes.astype(np.int16), view.rate_hz, "PCM_16")


def flac_bytes(codes: np.ndarray, recording_hz: int, subtype: str) -> bytes:
    encoded = io.BytesIO()
    soundfile.write(encoded, codes, playable_rate_hz(recording_hz), subtype, format="FLAC")
    return encoded.getvalue()


def _finite(audio: np.ndarray) -> np.ndarray:
    if np.abs(audio).max(initial=0) <= _MAX_AMPLITUDE:
        return audio
    return np.clip(np.nan_to_num(audio, posinf=1, neginf=-1), -_MAX_AMPLITUDE, _MAX_AMPLITUDE)


def _resampling_ratio(rate_hz: int) -> tuple[int, int]:
    common = gcd(playable_rate_hz(rate_hz), rate_hz)
    return playable_rate_hz(rate_hz) // common, rate_hz // common


def _resampled(audio: np.ndarray, rate_hz: int) -> np.ndarray:
    if playable_rate_hz(rate_hz) == rate_hz:
        return audio
    from scipy.signal import resample_poly

    return resample_poly(audio, *_resampling_ratio(rate_hz))
