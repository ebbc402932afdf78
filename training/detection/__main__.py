"""Fit detection's models, report on held-out sound, and write gapfill_cli/dsp/weights/detection/.

python -m training.detection

After a change to a detector, delete examples/detection-*_rows and checkpoints/detection-* in the cache.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.detection.scan import survey
from gapfill_cli.detection.scoring import MIN_REPAIRED, PRIOR_INTERVAL_S
from gapfill_cli.dsp.networks import load_weights, perceptron, sigmoid
from training.cache import Example, cached_example
from training.detection.collecting import candidate_rows, screen_rows
from training.detection.examples import MODELS, example, samples_of
from training.detection.fitting import Rows, fit_scorer, fit_screen

_FOR_SCREENS = {"mixed": 1600, "short": 5000, "single": 4000, "clean": 300}
_FOR_SCORERS = {"mixed": 3200, "short": 13_000, "single": 8000, "clean": 1300}
_HELD_OUT = {"mixed-held-out": 300, "short-held-out": 800, "clean-held-out": 270}
# Outside the clean recordings, sounds that look like damage are planted nearly as densely as damage is.
_LOOKALIKE_WEIGHT = 0.12
_INTERVALS_S = {"bad_frames": 300.0}  # a bird's call looks much the same, and is far more common
_MAX_CLEAN_CANDIDATES = 6  # of one model in one example, since they are all alike


def collected(
    counts: Mapping[str, int], collect: Callable[[Example, np.random.Generator], Example]
) -> dict[str, Rows]:
    def rows_of(split: str, seed: int) -> Example:
        folder = f"detection-{split}-{collect.__name__}"
        return cached_example(folder, seed, lambda rng: collect(example(split, seed), rng))

    examples = [rows_of(split, seed) for split, count in counts.items() for seed in range(count)]
    is_recorded = np.repeat(["clean" in split for split in counts], [*counts.values()])
    seconds, planted = (np.array([each[key] for each in examples]) for key in ("seconds", "planted"))
    exposure_s, rows = np.where(is_recorded, 1, _LOOKALIKE_WEIGHT) @ seconds, {}
    for model, counts_planted in zip(MODELS, planted.T):
        tables = {number: each[model] for number, each in enumerate(examples) if model in each}
        for number, table in tables.items() if collect is candidate_rows else ():
            tables[number] = table[(table[:, 0] == 1) | (np.cumsum(1 - table[:, 0]) <= _MAX_CLEAN_CANDIDATES)]
        if not tables:
            continue
        table, numbers = np.vstack([*tables.values()]), np.repeat([*tables], [*map(len, tables.values())])
        # A volley is one event, so its many cases weigh little more than a single one.
        each_case = np.maximum(counts_planted, 1) ** -0.7
        each_case *= exposure_s / _INTERVALS_S.get(model, PRIOR_INTERVAL_S) / (each_case @ counts_planted)
        labels, recorded = table[:, 0].copy(), is_recorded[numbers]
        weights = np.where(labels, each_case[numbers], np.where(recorded, 1, _LOOKALIKE_WEIGHT))
        totals = seconds[is_recorded].sum(), counts_planted.sum()
        rows[model] = Rows(labels, table[:, 1:].copy(), weights, recorded, *totals)
    return rows


def _report_calibration(held_out: dict[str, Rows]) -> None:
    print(f"\n{'held out':<18} planted  acted on  clean spans acted on")
    columns = []
    for model, rows in held_out.items():
        certainties = sigmoid(perceptron(load_weights(f"detection/{model}"), rows.inputs)[:, 0])
        found, wrong = (np.sum(certainties[rows.labels == label] >= MIN_REPAIRED) for label in (1, 0))
        print(f"{model:<18} {rows.planted:7}  {found:8}  {wrong:4}")
        columns.append([certainties, rows.labels, rows.weights])
    certainties, labels, weights = np.hstack(columns)
    print("\ncertainty   candidates  mean  fraction that is damage, at the prior")
    for low, high in pairwise([0, 0.03, 0.25, 0.5, 0.75, 0.9, 1.0]):
        chosen = (certainties > low) & (certainties <= high)
        mean, fraction = (np.average(each[chosen], weights=weights[chosen]) for each in (certainties, labels))
        print(f"{low:.2f}-{high:.2f}   {chosen.sum():10}  {mean:.2f}  {fraction:.2f}")


def _report_false_alarms() -> None:
    alarms, doubts, minutes = Counter[str](), 0, 0.0
    for seed in range(_HELD_OUT["clean-held-out"]):
        made = example("clean-held-out", seed)
        # Resampling an excerpt leaves real spikes at its ends.
        source = ArraySource(samples_of(made)[100:-100], int(made["rate_hz"]))
        gaps, minutes = survey(source).gaps, minutes + source.frames / source.rate_hz / 60
        alarms.update(gap.label for gap in gaps if gap.action != "keep")
        doubts += sum(gap.action == "keep" for gap in gaps)
    print(f"\nIn {minutes:.0f} min of clean held-out sound: {alarms.total()} false alarms, {doubts} doubtful")
    print(dict(alarms))


def main() -> None:
    for model, rows in collected(_FOR_SCREENS, screen_rows).items():
        fit_screen(model, rows)
    for model, rows in collected(_FOR_SCORERS, candidate_rows).items():
        fit_scorer(model, rows)
    _report_calibration(collected(_HELD_OUT, candidate_rows))
    _report_false_alarms()


if __name__ == "__main__":
    main()
