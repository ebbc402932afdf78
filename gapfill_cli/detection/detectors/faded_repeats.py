"""Lost packets that a receiver concealed by playing the last one again, softer each time."""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.splice import SpliceModel
from gapfill_cli.detection.features.stats import TINY_POWER, moving_mean, ratio_db, true_spans

_PACKETS_MS = (5, 7.5, 10, 20, 30, 40)
_PACKETS_FRAMES = (128, 256, 512, 1024, 2048)
_POINTS_PER_PROBE = 8
_MIN_CORRELATION = 0.994
_MIN_PERIODICITY, _SMOOTH_SPLICE_DB = 0.9, 6.0
_LONGEST_MS = 300.0


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    step, ones, copies = block.energy.size, np.ones(_POINTS_PER_PROBE, np.float32), [np.zeros((0, 3), int)]
    hop = step * _POINTS_PER_PROBE
    lags = sorted({*map(block.frames, _PACKETS_MS), *_PACKETS_FRAMES})
    lags = [lag for lag in lags if 1.7 * hop <= lag < len(block) / 4]
    if not lags:
        return
    diff = block.diff.astype(np.float32)
    points = {rest: diff[rest::step].copy() for rest in {0, *(lag % step for lag in lags)}}
    count = (len(block.diff) - lags[0]) // hop

    def probes(lag: int) -> np.ndarray:
        """Return rows of a few sparse points, `lag` frames on. Past the end they are zero."""
        rows, values = np.zeros(count * _POINTS_PER_PROBE, np.float32), points[lag % step][lag // step :]
        rows[: len(values)] = values[: len(rows)]
        return rows.reshape(count, -1)

    originals = probes(0)
    energies = (originals**2 @ ones).astype(float)
    for lag in lags:
        later = probes(lag)
        products = (later * originals @ ones).astype(float)
        is_copy = products > _MIN_CORRELATION * np.sqrt(energies * (later**2 @ ones))
        if not (is_copy := is_copy & (products < 1.02 * energies)).any():
            continue
        spans = np.column_stack(true_spans(is_copy, bridge=1)) * hop + lag
        lengths = spans[:, 1] - spans[:, 0]
        whole = spans[(lengths >= max(0.9 * lag - 2 * hop, hop)) & (lengths <= block.frames(_LONGEST_MS))]
        copies.append(np.column_stack([whole, np.full(len(whole), lag)]))
    yield from copy_candidates(block, damage_mask[block.channel], np.concatenate(copies), Kind.FADED_REPEAT)


def copy_candidates(
    block: ChannelBlock, damaged: np.ndarray, copies: np.ndarray, kind: Kind
) -> Iterator[Candidate]:
    """Measure rows of (start, stop, lag). A wrong copy has splices at its ends, and its original has none."""
    if not len(copies):
        return
    x, (starts, stops, lags) = block.samples, copies.T
    frames = starts[:, None] + (stops - starts)[:, None] * np.linspace(-1, 2, 48)[None]
    own, earlier = (
        block.diff.take(frames.astype(int) - lag, mode="clip").reshape(-1, 3, 16)
        for lag in (0, lags[:, None])
    )
    products, energies = np.sum(own * earlier, axis=2), np.sum(earlier**2, axis=2) + TINY_POWER
    correlations = products / np.sqrt(energies * np.sum(own**2, axis=2) + TINY_POWER**2)
    gains = (products / energies).clip(-1, 2)
    measures = np.log10(1.0001 - correlations), gains, np.log2((stops - starts) / lags)
    lag_of = {(start, stop): lag for start, stop, lag in copies.tolist()}
    for start, stop, features in scoring.screened("copies", block, damaged, copies[:, :2], *measures):
        lag = lag_of[start, stop]
        if kind is Kind.FADED_REPEAT:
            start, stop = _whole_packets(block, start, stop, lag)
        edges = {"original_start": start - lag, "original_stop": stop - lag, "start": start, "stop": stop}
        for name, edge in edges.items():
            ratio = SpliceModel(block, damaged, edge, edge).error_ratio(edge, edge)[0]
            features[f"splice_db_at_{name}"] = ratio_db(np.nan_to_num(ratio, nan=1), 1, 40)
        copy, original = x[start:stop], x[start - lag : stop - lag]
        # A struck note whose period divides the lag is a softer copy of itself, with no splice.
        if features["splice_db_at_start"] < _SMOOTH_SPLICE_DB and _is_periodic(np.diff(original[:lag])):
            continue
        features |= {
            "gain_db": ratio_db(copy.var(), original.var(), 20),
            "log2_laps": np.log2(len(copy) / lag),
        }
        yield Candidate(start, stop, kind, features)


def _is_periodic(packet: np.ndarray) -> bool:
    """Tell whether a packet's first half recurs within it, half a period or more later."""
    half = packet[: len(packet) // 2]
    energies = np.correlate(packet**2, np.ones(len(half))) * (half @ half)
    correlation = np.correlate(packet, half) / np.sqrt(energies + TINY_POWER)
    return bool(np.any((np.abs(correlation) > _MIN_PERIODICITY) & np.maximum.accumulate(correlation < 0)))


def _whole_packets(block: ChannelBlock, start: int, stop: int, lag: int) -> tuple[int, int]:
    """Return the whole number of packets, near a rough span, that the packet before predicts best."""
    first, last = max(lag, start - lag), min(len(block), stop + lag)
    own, earlier = block.samples[first:last], block.samples[first - lag : last - lag]
    # Two successive samples of a scaled copy are proportional to their originals, whatever the gain.
    cross = np.abs(own[1:] * earlier[:-1] - own[:-1] * earlier[1:])
    mismatch = np.log(cross / (np.abs(earlier[1:]) + np.abs(earlier[:-1]) + block.lsb) + block.lsb / 4)
    length = min(max(1, round((stop - start) / lag + 0.2)), (last - first) // lag) * lag
    start = first + int(np.argmin(moving_mean(mismatch, length - 1)))
    return max(lag, start - 2), min(len(block), start + length + 2)
