"""What the intact audio makes plausible in a hole. The paper's model alone has no notion of time."""

from dataclasses import dataclass

import numpy as np

from gapfill_cli.dsp.spans import runs
from gapfill_cli.dsp.spectral.spectrogram import TINY
from gapfill_cli.engines.plca.material import Examples, Target

LOUDNESS_POWER = 0.3
FOCUS_OCTAVES = 0.7  # intact bands say less about a hole the further they lie from it
MEMORY_S = 0.07
SHARPNESS = 10
REMOTENESS = 0.1
NEIGHBOURHOOD_S = 1.0
COARSE_SHARE = 0.25
HOLD = 0.3
RESTORE = 0.6
EDGE_S = 0.1
EDGE_STRENGTH = 0.55
BRIDGE_S = 0.3


@dataclass(frozen=True)
class Resemblance:
    """`shares` is (slices, examples), rows summing to 1: the examples that sound like each slice.

    `novelty`, from 0 to 1 by slice, is how much better the best of them is than any neighbour in time.
    """

    shares: np.ndarray
    novelty: np.ndarray

    @classmethod
    def of(cls, target: Target, examples: Examples) -> "Resemblance":
        distance = _distance(target, examples)
        memory = np.where(target.observed.any(axis=1), np.exp(-target.hop_s / MEMORY_S), 1).astype(np.float32)
        forward, backward = distance, distance.copy()
        _accumulate(forward, examples.follows, memory)
        _accumulate(backward[::-1, ::-1], np.roll(examples.follows, -1)[::-1], memory[::-1])
        distance += backward
        distance += 1e-4 * distance.mean() + TINY
        near = distance.min(axis=1, where=examples.distance_s < NEIGHBOURHOOD_S, initial=np.inf)
        novelty = 1 - distance.min(axis=1) / near
        distance *= ((1 + examples.distance_s.clip(max=5)) ** REMOTENESS).astype(np.float32)
        shares = np.divide(distance.min(axis=1, keepdims=True), distance, out=distance)
        shares.clip(0.05, out=shares)
        shares **= SHARPNESS
        shares /= shares.sum(axis=1, keepdims=True)
        return cls(shares, novelty)


def bridged(activations: np.ndarray, blind: np.ndarray, hop_s: float) -> np.ndarray:
    """Carry (slices, components) activations across the blind slices, from both sides.

    Far from either side they give way to what is there already: the guess from similar examples.
    """
    activations = activations.copy()
    for start, stop in runs(blind):
        edges = [edge for edge in (start - 1, stop) if 0 <= edge < len(blind)]
        if edges:
            steps = np.abs(np.arange(start, stop)[:, None] - edges)
            line = (1 / steps / (1 / steps).sum(axis=1, keepdims=True)) @ activations[edges]
            share = np.exp(-steps.min(axis=1, keepdims=True) * hop_s / BRIDGE_S)
            activations[start:stop] += share * (line - activations[start:stop])
    return activations


def held(
    magnitudes: np.ndarray, averaged: np.ndarray, target: Target, examples: Examples, resemblance: Resemblance
) -> np.ndarray:
    """Return the model's magnitudes held to the levels of similar slices, and of their neighbours in time.

    `averaged` is the mean of the similar slices, as the model takes it. It shows what averaging loses.
    """
    coarse = target.bands.pooled(COARSE_SHARE)
    expected = resemblance.shares @ coarse.mean(examples.magnitudes**2)
    shortfall = (expected + TINY**2) / (coarse.mean(averaged**2) + TINY**2)
    magnitudes = magnitudes * coarse.spread(shortfall.clip(1, 4) ** (RESTORE / 2))
    gains = ((expected + TINY**2) / (coarse.mean(magnitudes**2) + TINY**2)) ** (HOLD / 2)
    magnitudes = magnitudes * coarse.spread(gains.clip(max=4))
    magnitudes *= _edge_gains(magnitudes, target)
    return magnitudes * _ceiling_gains(magnitudes, target, examples, resemblance)[:, None]


def _distance(target: Target, examples: Examples) -> np.ndarray:
    """Return the squared distance in loudness between each slice's intact bands and each example."""
    octaves = np.log2(target.bands.edges[:-1] + 5.0)
    from_hole = np.abs(octaves[:, None] - octaves[target.holed]).min(axis=1)
    weight = (target.observed * np.exp(-from_hole / FOCUS_OCTAVES)).astype(np.float32)
    ours, theirs = target.magnitudes**LOUDNESS_POWER, examples.magnitudes**LOUDNESS_POWER
    distance = weight @ np.square(theirs).T
    distance -= (2 * weight * ours) @ theirs.T
    distance += (weight * ours**2).sum(axis=1, keepdims=True)
    return distance.clip(0, out=distance)


def _accumulate(distance: np.ndarray, follows: np.ndarray, memory: np.ndarray) -> None:
    """Add, in place, the fading distances between what came before each slice and each example."""
    before = np.arange(len(follows)) - follows
    for index in range(1, len(distance)):
        distance[index] += memory[index] * distance[index - 1, before]


def _edge_gains(magnitudes: np.ndarray, target: Target) -> np.ndarray:
    """Return gains that meet each band's last intact value on either side, and fade inwards."""
    slices = np.arange(len(magnitudes))[:, None]
    floor = 1e-5 * magnitudes.max() + TINY
    pulls, nearnesses = [], []
    for order in (slice(None), slice(None, None, -1)):
        edge = np.maximum.accumulate(np.where(target.observed[order], slices, -1))
        intact = np.take_along_axis(target.magnitudes[order], edge, axis=0)
        first_filled = np.take_along_axis(magnitudes[order], (edge + 1).clip(max=slices[-1]), axis=0)
        nearness = np.exp(((edge - slices) * target.hop_s / EDGE_S).astype(np.float32)) * (edge >= 0)
        pulls.append((nearness * np.log((intact + floor) / (first_filled + floor)))[order])
        nearnesses.append(nearness[order])
    return np.exp(EDGE_STRENGTH * (pulls[0] + pulls[1]) / np.maximum(nearnesses[0] + nearnesses[1], 1))


def _ceiling_gains(
    magnitudes: np.ndarray, target: Target, examples: Examples, resemblance: Resemblance
) -> np.ndarray:
    """Return gains that keep each slice's hole under the loudest neighbour in the same bands.

    The ceiling lifts as far as the intact bands show that something else is playing.
    """
    neighbours = np.square(examples.magnitudes[examples.distance_s < NEIGHBOURHOOD_S]).T
    if not neighbours.size:
        return np.ones(len(magnitudes), np.float32)
    widths = np.diff(target.bands.edges).astype(np.float32)
    missing, intact = ~target.observed * widths, target.observed * widths
    louder = np.vecdot(intact, target.magnitudes**2) / ((intact @ neighbours).max(axis=1) + TINY)
    ceiling = (missing @ neighbours).max(axis=1) * np.maximum(louder, 1)
    room = (ceiling / (np.vecdot(missing, magnitudes**2) + TINY)).clip(TINY, 1)
    return room ** ((1 - resemblance.novelty**2) / 2)
