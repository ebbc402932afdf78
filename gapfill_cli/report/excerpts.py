"""The audio around one repair, before and after, for the page's pictures and players."""

import io
from dataclasses import dataclass, replace
from math import gcd

import numpy as np
import soundfile

from gapfill_cli.audio.source import Source
from gapfill_cli.repair.result import GapResult

LONGEST_SHOWN_S = 6.0  # of the gap itself
_CONTEXT_S = (0.6, 1.0)  # on each side: longer for a longer gap
_PLAYABLE_RATES_HZ = (8_000, 48_000)
_LARGEST_SAMPLE = 1e6  # corrupt floats must not overflow a spectrum


@dataclass(frozen=True)
class View:
    """`audio[0]` is frame `origin` of its file. The gap is [start, stop): empty for a join."""

    audio: np.ndarray
    rate_hz: int
    origin: int
    start: int
    stop: int

    @property
    def inside(self) -> np.ndarray:
        """The gap's part of `audio`."""
        return self.audio[self.start - self.origin : self.stop - self.origin]


def channels_shown(result: GapResult, channel_count: int) -> list[int]:
    """Return the channels to play: mono and stereo whole, otherwise the first two that are damaged."""
    return list(range(channel_count)) if channel_count <= 2 else list(result.gap.channels[:2])


def views_of(result: GapResult, before: Source, after: Source | None) -> list[View]:
    """Return the input's view and, if there is an output, its view: each on its own file's timeline."""
    gap, channels = result.gap, channels_shown(result, before.channels)
    length = gap.stop - gap.start
    views = [_view(before, channels, gap.start, 0 if gap.action == "insert" else length, length)]
    if after is not None:
        views.append(
            _view(after, channels, result.output_start, 0 if gap.action == "cut" else length, length)
        )
    return views


def refilled(view: View, shown: list[int], channels: tuple[int, ...], samples: np.ndarray) -> View:
    """Return a view of the `shown` channels with other `samples` in the gap's `channels`."""
    view = replace(view, audio=view.audio.copy())
    for column, channel in enumerate(shown):
        if channel in channels:
            view.inside[:, column] = samples[: len(view.inside), channels.index(channel)]
    return view


def gain_for(views: list[View]) -> float:
    """Return one gain for all clips of a repair, at which the last view fits 16 bits."""
    return 1 / max(1.0, float(np.abs(views[-1].audio).max(initial=0)))


def playable_rate_hz(rate_hz: int) -> int:
    return int(np.clip(rate_hz, *_PLAYABLE_RATES_HZ))


def _view(source: Source, channels: list[int], start: int, marked: int, length: int) -> View:
    context = round(np.clip(2 * length / source.rate_hz, *_CONTEXT_S) * source.rate_hz)
    shown = min(length, round(LONGEST_SHOWN_S * source.rate_hz))
    first, last = max(0, start - context), min(source.frames, start + shown + context)
    step = 2**16  # so that many channels need little memory
    audio = np.concatenate(
        [source.read(at, min(at + step, last))[:, channels] for at in range(first, last, step)]
    )
    audio = np.clip(np.nan_to_num(audio, posinf=1, neginf=-1), -_LARGEST_SAMPLE, _LARGEST_SAMPLE)
    return View(audio, source.rate_hz, first, start, start + marked)


def clip(view: View, gain: float) -> bytes:
    """Return a view as 16-bit FLAC."""
    audio, rate_hz, playable_hz = gain * view.audio, view.rate_hz, playable_rate_hz(view.rate_hz)
    if playable_hz != rate_hz:
        from scipy.signal import resample_poly

        common = gcd(playable_hz, rate_hz)
        audio = resample_poly(audio, playable_hz // common, rate_hz // common)
    codes = np.clip(np.rint(audio * 2**15), -(2**15), 2**15 - 1).astype(np.int16)
    encoded = io.BytesIO()
    soundfile.write(encoded, codes, playable_hz, format="FLAC")
    return encoded.getvalue()
