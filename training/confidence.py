"""Fit the confidence in a fill: repair random gaps and holes with every engine, and score the repairs.

python -m training.confidence

Fit `training.blend` and `training.speech` first, since they change the fills. Scoring needs zimtohrli.
"""

from unittest import mock

import numpy as np
import torch
from scipy.optimize import least_squares
from scipy.stats import spearmanr

from benchmarks.measures import listener_score
from gapfill_cli import GapfillError, repair_array
from gapfill_cli.choice import confidence
from gapfill_cli.dsp.networks import WEIGHTS_FOLDER, sigmoid
from training import gaps, losses
from training.cache import Example, cached_example

_PASSAGES, _ONE_HELD_OUT_IN, _GAPS_A_PASSAGE = 220, 5, 2
_ENGINES = ("auto", "temporal-ar", "auto", "hybrid", "plca", "repet", "lp-sinusoidal", "temporal-ar")
_GOOD_ROUGHNESS_DB, _MOS_A_DECIBEL = 2.0, 0.15  # mos favours a smear, so the score takes this much off
_RIDGE = 1.0
# Copied audio may only raise the confidence. Every other feature is a difficulty, and may only lower it.
_BOUNDS = {"constant": (-np.inf, np.inf), "borrowed": (-np.inf, 0)}
# Few of the fills here are badly smeared or ragged, but such a fill must always be trusted less.
_BOUNDS |= {"too_static": (0.1, np.inf), "too_variable": (0.1, np.inf)}


def _trials(rng: np.random.Generator, held_out: bool) -> Example:
    """Return a row for each repair of one passage: its features, and then its score from 1 to 5."""
    _, clean, rate_hz = gaps.passage(rng, held_out)
    rows = []
    for _ in range(_GAPS_A_PASSAGE):
        is_hole, low_hz = rng.random() < 0.12, 100 * 20 ** rng.random()
        frames = round(rate_hz * (0.2 * 7 ** rng.random() if is_hole else 0.012 * 100 ** rng.random()))
        start, stop = gaps.damage(clean, frames, rate_hz, rng)[0]
        options = {"engine": str(rng.choice(_ENGINES))}
        if is_hole:
            options = {"engine": "auto", "band": (low_hz, low_hz * rng.uniform(2, 8))}
        with mock.patch.object(confidence, "features", wraps=confidence.features) as features:
            try:
                repaired, _ = repair_array(clean, rate_hz, [f"{start}smp:{stop}smp"], jobs=1, **options)
            except GapfillError:
                continue
        score = listener_score(clean, repaired, rate_hz, start, stop)
        if frames >= 0.04 * rate_hz:
            padded = (
                torch.tensor(np.pad(each[:, 0], rate_hz), dtype=torch.float32)[None]
                for each in (clean, repaired)
            )
            roughness_db = float(
                losses.roughness_error_db(*padded, slice(rate_hz + start, rate_hz + stop), rate_hz)
            )
            score -= _MOS_A_DECIBEL * max(0, roughness_db - _GOOD_ROUGHNESS_DB)
        rows.append([*confidence.features(*features.call_args.args).values(), max(1, score)])
    return {"rows": np.reshape(rows, (-1, len(confidence.FEATURES) + 1))}


def _split(held_out: bool) -> tuple[np.ndarray, np.ndarray]:
    seeds = [seed for seed in range(_PASSAGES) if (seed % _ONE_HELD_OUT_IN == 0) == held_out]
    rows = np.vstack(
        [cached_example("confidence", seed, lambda rng: _trials(rng, held_out))["rows"] for seed in seeds]
    )
    return rows[:, :-1], rows[:, -1]


def main() -> None:
    features, scores = _split(held_out=False)

    def residuals(weights: np.ndarray) -> np.ndarray:
        # On the log of the score's shortfall, good and bad repairs count alike.
        errors = np.log(4 * sigmoid(features @ weights) + 0.02) - np.log(5.02 - scores)
        return np.append(errors, _RIDGE * weights)  # some features occur in few gaps

    bounds = np.transpose([_BOUNDS.get(name, (0, np.inf)) for name in confidence.FEATURES])
    weights = least_squares(residuals, np.clip(0.5, *bounds) - 0.1, bounds=bounds, loss="soft_l1").x.round(3)
    np.savez_compressed(WEIGHTS_FOLDER / "confidence.npz", **dict(zip(confidence.FEATURES, weights)))
    print(dict(zip(confidence.FEATURES, weights.tolist())))
    features, scores = _split(held_out=True)
    predicted = 5 - 4 * sigmoid(features @ weights)
    rank, error = spearmanr(predicted, scores).statistic, np.median(np.abs(predicted - scores))
    print(f"{len(scores)} held-out gaps: rank correlation {rank:.2f}, median error of the score {error:.2f}")


if __name__ == "__main__":
    main()
