"""Restore clipped peaks by social sparsity: each lost sample lay beyond its limit.

Siedenburg, Kowalski and Dörfler (2014), as surveyed by Záviška, Rajmic and others (2021):
  persistent empirical Wiener shrinkage           dsp.spectral.shrinkage, over social.shrink_socially
  iteration with momentum, a falling threshold    solver.restorations
Ours:
  the mean beyond the limit, not the limit        solver._Known.correct
  the other channel as evidence                   social.shrink_socially, _groups
  several window lengths                          blend.window_weights

`threshold` and `gain` are for repair.declipping, which finds the bounds and makes room for the peaks.
"""

import math
from dataclasses import dataclass

import numpy as np

from gapfill_cli.dsp.excerpt import Excerpt
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.engines.contract import CannotFill, Engine, Fill
from gapfill_cli.engines.evidence import Handling, Windows
from gapfill_cli.engines.settings import setting

_LEAST_HOP = 16
_LEAST_CORRELATION = 0.1
_LEVEL_S = 0.05


@dataclass(frozen=True)
class Settings:
    threshold: float | None = setting(
        None,
        "level",
        "Treat all at or beyond this level as clipped, such as 0.5 or -6dB. Unset, the limits are found.",
        low=0.0001,
        high=1000,
    )
    gain: float | None = setting(
        None,
        "decibels",
        "Lower the whole file by this, such as -6, and keep its format. Unset, the level is kept.",
        low=-60,
        high=0,
    )
    windows_s: tuple[float, float] = setting(
        (0.04, 0.32),
        "time-range",
        "The shortest and the longest window. Those between are an octave apart.",
        low=0.005,
        high=1,
    )
    rounds: int = setting(60, "integer", "Rounds of shrinkage for each window.", low=10, high=2000)
    link: bool = setting(True, "flag", "Use the most similar other channel as evidence.")


def context_s(gap_s: float, settings: Settings) -> float:
    return 1.2 * settings.windows_s[1]


def fill(excerpt: Excerpt, settings: Settings, rng: np.random.Generator) -> Fill:
    if excerpt.bounds is None:
        raise CannotFill("nothing says that these samples were clipped")
    lowest, highest = (np.ascontiguousarray(bound.T) for bound in excerpt.bounds)
    audio = np.clip(0, lowest, highest)
    clipped = (lowest < highest) & (audio != 0)
    shortest_s, longest_s = settings.windows_s
    lengths_s = np.geomspace(shortest_s, longest_s, 1 + round(math.log2(longest_s / shortest_s)))
    hops = [fast_length(max(_LEAST_HOP, round(length_s * excerpt.rate_hz / 2))) for length_s in lengths_s]

    # Identical channels are restored once, and so stay identical.
    firsts: dict[bytes, int] = {}
    twins = [
        firsts.setdefault(low.tobytes() + high.tobytes(), n)
        for n, (low, high) in enumerate(zip(lowest, highest))
    ]
    wanted = [channel for channel in firsts.values() if clipped[channel, excerpt.span].any()]
    groups = _groups(audio, wanted, list(firsts.values()) if settings.link else [])
    shares = np.zeros(len(hops))
    for group, kept in groups:
        restored, weights = _restore(lowest[group], highest[group], hops, excerpt.rate_hz, settings.rounds)
        audio[group[:kept]] = restored[:kept]
        shares += weights[:, clipped[group].any(axis=0)].mean(axis=1)
    best = Windows(round(2000 * hops[int(np.argmax(shares))] / excerpt.rate_hz, 1))
    linked = Handling(used_other_channels=any(len(group) > 1 for group, _ in groups) or None)
    return Fill(audio[twins, excerpt.span].T, (best, linked))


def _groups(audio: np.ndarray, wanted: list[int], partners: list[int]) -> list[tuple[list[int], int]]:
    """Return channels to restore together, each with how many of them, from the first, are wanted."""
    unit = audio / (np.linalg.norm(audio, axis=1, keepdims=True) + 1e-30)
    groups, waiting = [], list(wanted)
    while waiting:
        channel = waiting.pop(0)
        likeness = {other: abs(unit[channel] @ unit[other]) for other in partners if other != channel}
        partner = max(likeness, key=likeness.__getitem__, default=None)
        if partner is None or likeness[partner] < _LEAST_CORRELATION:
            groups.append(([channel], 1))
        else:
            groups.append(([channel, partner], 1 + (partner in waiting)))
            waiting = [other for other in waiting if other != partner]
    return groups


def _restore(
    lowest: np.ndarray, highest: np.ndarray, hops: list[int], rate_hz: int, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (channels, frames) audio of one channel or two, and each window's weight at each frame."""
    from gapfill_cli.engines.declip.blend import window_weights
    from gapfill_cli.engines.declip.solver import Problem, restorations

    audio = np.clip(0, lowest, highest)
    scale = np.sqrt(np.mean(audio**2, axis=1, keepdims=True))
    level = _level(np.where(lowest < highest, np.abs(audio) / scale, 0), rate_hz)
    low, high = (lowest / scale).astype(np.float32), (highest / scale).astype(np.float32)
    results = restorations(Problem(low, high, level, rate_hz), hops, rounds)
    weights = window_weights(results.mean(axis=0), level, hops, rate_hz)
    return np.clip(scale * np.einsum("wf,wcf->cf", weights, results), lowest, highest), weights


def _level(limits: np.ndarray, rate_hz: int) -> np.ndarray:
    """Return the typical limit near each frame, from (channels, frames) limits that are 0 where intact."""
    channels, frames = np.nonzero(limits)
    tile = max(1, round(_LEVEL_S * rate_hz))
    tiles, members, counts = np.unique(frames // tile, return_inverse=True, return_counts=True)
    means = np.bincount(members, limits[channels, frames]) / counts
    return np.interp(np.arange(limits.shape[1]), (tiles + 0.5) * tile, means)


ENGINE = Engine(Settings, context_s, fill)
