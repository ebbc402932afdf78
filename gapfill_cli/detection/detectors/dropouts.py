"""Runs of zeros or of a held value. Pauses, clipping and coarse quantisation make such runs too."""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import LONGEST_DAMAGE_S, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.edges import EdgeModel, fit_edge
from gapfill_cli.detection.features.stats import quantile, ratio_db, rms
from gapfill_cli.dsp.spans import covered_by

# Shorter runs are common by chance. Where they are damage, they show as clicks or as zero bursts.
_SHORTEST_FRAMES = 6
_BAD_EDGE_FRAMES = 64
_NEIGHBOURS = np.arange(12)


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    damaged = damage_mask[block.channel]
    passed = list(scoring.screened("dropouts", block, damaged, *_runs(block)))
    if passed:  # no run may spoil the model of its neighbour
        damaged = damaged | covered_by(np.array([each[:2] for each in passed]), len(block))
    for start, stop, features in passed:
        value = block.samples[start]
        before = fit_edge(block, damaged, start, _BAD_EDGE_FRAMES)
        after = fit_edge(block, damaged, stop, _BAD_EDGE_FRAMES, backwards=True)
        features |= {
            "is_silence": bool(block.is_silence(value)),
            "log2_frames": np.log2(min(stop - start, 256)),
        }
        for name, side in (("before", before), ("after", after)):
            features |= {f"{key}_{name}": each for key, each in _edge_features(block, side, value).items()}
        early, late = (side.damaged_frames() if side else 0 for side in (before, after))
        kind = Kind.ZEROS if block.is_silence(value) else Kind.HELD_VALUE
        yield Candidate(start - early, stop + late, kind, features, run=(start, stop))


def _runs(block: ChannelBlock) -> tuple[np.ndarray, np.ndarray]:
    """Return the runs that are too long for the quantisation to explain, and a row of measures for each."""
    x, (starts, stops) = block.samples, block.runs
    long = stops - starts >= _SHORTEST_FRAMES - 2
    starts, stops = starts[long], stops[long]
    lengths, values = stops - starts, x[starts]
    steps, jumps = block.lsb_at(values), np.abs(x.take([starts - 1, stops], mode="clip") - values)
    # With coarse quantisation, a slow wave stays on each value for a while. Nearby runs show how long.
    places = starts // block.frames(15) + 2
    longest = np.zeros(len(x) // block.frames(15) + 5, int)
    resting = (jumps < 2.1 * steps).all(axis=0) & (lengths < block.frames(30))
    np.maximum.at(longest, places[resting], lengths[resting])
    excess = lengths / (1 + np.max([longest[places + shift] for shift in (-2, -1, 1, 2)], axis=0))
    chosen = (lengths >= _SHORTEST_FRAMES) & (lengths <= LONGEST_DAMAGE_S * block.rate_hz)
    chosen &= (jumps > 2.1 * steps).all(axis=0) | (excess > 1.5)
    chosen &= ((starts > 0) | block.opens_file) & ((stops < len(x)) | block.closes_file)
    # In audio whose samples were repeated to raise its rate, every run touches the next.
    touches = np.append(starts, -1) == np.append(-2, stops)
    chosen &= ~(touches[:-1] & touches[1:]) | block.is_silence(values)
    index = np.flatnonzero(chosen)
    if not len(index):
        return np.zeros((0, 2), int), np.zeros(0)
    start, stop, length, value, step = (each[index] for each in (starts, stops, lengths, values, steps))

    beside = x.take([start[:, None] - 1 - _NEIGHBOURS, stop[:, None] + _NEIGHBOURS], mode="clip")
    slopes = np.abs(np.diff(beside)).max(axis=2)
    # A clipped peak is the extreme of the wave around it, and a stepped wave has runs like it on each side.
    around = x.take(start[:, None] + block.frames(1) * np.arange(-24, 25), mode="clip") - value[:, None]
    others = (index + np.array([[-2], [-1], [1], [2]])) % len(starts)
    distances = np.maximum(starts[others] - stop, start - stops[others])
    measures = [
        *np.log2([length.clip(0, 256), excess[index].clip(0, 64)]),
        block.is_silence(value),
        np.abs(value) / np.maximum(np.abs(value), block.peak + block.lsb),
        np.abs(value) >= max(x.max(), -x.min()) - 2 * step,
        np.minimum(np.mean(around > 0, axis=1), np.mean(around < 0, axis=1)),
        *ratio_db(jumps[:, index] ** 2, slopes**2 + step**2, 30),
        *ratio_db(np.abs(beside - value[:, None]).max(axis=2) ** 2, step**2, 40),
        *np.log2(lengths[others] / length).clip(-4, 4),
        *np.log2(0.02 + np.where(distances < 0, np.inf, distances) / length).clip(-6, 6),
        *(values[others] == value),
    ]
    interrupts = np.mean(beside == value[:, None], axis=(0, 2)) < 0.7  # a pulse wave rests on one value
    return np.column_stack([start, stop])[interrupts], np.column_stack(measures)[interrupts]


def _edge_features(block: ChannelBlock, side: EdgeModel | None, value: float) -> dict[str, float]:
    """Measure whether the sound could have become constant by itself, as it does in a fade."""
    names = "is_modelled", "jump_db", "noise_db", "last_level_db", "last_noise_db", "level_db", "has_bad_edge"
    if side is None:
        return dict.fromkeys(names, 0.0)
    step, last, recent = float(block.lsb_at(value)), block.frames(0.5, at_least=6), block.frames(10)
    samples, errors = side.samples - value, side.errors
    pairs = [
        (np.abs(side.errors_beyond).max(), max(side.max_error, 2 * step)),
        (quantile(np.abs(errors[-64:]), 0.5), step),
        (rms(samples[-last:]), rms(samples[-recent:])),
        (rms(errors[-last:]), rms(errors[-recent:])),
        (rms(samples[-recent:]), block.peak),
    ]
    powers, references = np.square(pairs).T
    return dict(zip(names, [1.0, *ratio_db(powers, references, 50), side.damaged_frames() > 0]))
