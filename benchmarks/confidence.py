"""Fit the confidence model on half of some recordings, and check it on the other half.

python -m benchmarks.confidence CLIPS [--gaps 21] [--seed 0] [--suite]

Gaps and spectral holes are planted at random, repaired by `auto` and scored by Zimtohrli.
"""

import argparse
import json
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
from scipy.optimize import least_squares
from scipy.stats import spearmanr

from benchmarks.measures import listener_score
from gapfill_cli import repair_array
from gapfill_cli.choice import confidence as trust

RIDGE = 1.0


def trials(path, count, rng):
    """Yield the evidence, the confidence given and the score of random repairs."""
    clean, rate_hz = soundfile.read(path, always_2d=True)
    for trial in range(count):
        spectral = trial % 7 == 6
        length = min(
            len(clean) // 4,
            round(rate_hz * (0.2 * 7 ** rng.random() if spectral else 0.008 * 150 ** rng.random())),
        )
        start = int(rng.integers(rate_hz // 4, len(clean) - length - rate_hz // 4))
        low_hz = 100 * 30 ** rng.random()
        band = (low_hz, low_hz * rng.uniform(2, 8)) if spectral else None
        seen, evidence = [], trust.evidence
        with mock.patch.object(trust, "evidence", lambda *given: seen.append(evidence(*given)) or seen[-1]):  # noqa: B023
            repaired, repair = repair_array(clean, rate_hz, [f"{start}smp:+{length}smp"], band=band)
        score = listener_score(clean, repaired, rate_hz, start, start + length)
        yield [*seen[-1].values(), repair.gaps[0].confidence, score]


def on_suite(suite):
    """Print the rank correlation over a suite's own gaps, but for its dense set."""
    rows = []
    for name, cases in json.loads((suite / "cases.json").read_text()).items():
        for case in cases if name != "dense" else ():
            clean, rate_hz = soundfile.read(suite / "clips" / case["clip"], always_2d=True)
            gaps = [f"{start}smp:{stop}smp" for start, stop in case["gaps"]]
            repaired, repair = repair_array(clean, rate_hz, gaps, band=case.get("band"), jobs=2)
            for result in repair.gaps:
                score = listener_score(clean, repaired, rate_hz, result.gap.start, result.gap.stop)
                rows.append((result.confidence, score))
    print(f"suite, {len(rows)} gaps: Spearman {spearmanr(rows).statistic:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--gaps", type=int, default=21, help="for each recording")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--suite", action="store_true", help="CLIPS lies beside a cases.json: only check its gaps"
    )
    arguments = parser.parse_args()
    if arguments.suite:
        return on_suite(arguments.clips.parent)
    rng, paths = np.random.default_rng(arguments.seed), sorted(arguments.clips.glob("*.*"))
    fitted, checked = (
        np.array([row for path in paths[half::2] for row in trials(path, arguments.gaps, rng)])
        for half in (0, 1)
    )

    def misfit(weights):
        # On the log of the score's shortfall, good and bad repairs count alike.
        doubt = 1 / (1 + np.exp(-fitted[:, :-2] @ weights))
        errors = np.log(4 * doubt + 0.02) - np.log(5.02 - fitted[:, -1])
        return np.append(errors, RIDGE * weights)  # a term that few gaps have must not run away

    weights = least_squares(misfit, list(trust.WEIGHTS.values()), loss="soft_l1").x
    print("fitted weights:", dict(zip(trust.WEIGHTS, weights.round(2).tolist())))
    for name, rows in (("fitted half", fitted), ("other half", checked)):
        for source, confidence in (
            ("new", 1 / (1 + np.exp(rows[:, :-2] @ weights))),
            ("shipped", rows[:, -2]),
        ):
            error = np.median(np.abs(1 + 4 * confidence - rows[:, -1]))
            rank = spearmanr(confidence, rows[:, -1]).statistic
            print(
                f"{name}, {len(rows)} gaps, {source} weights: Spearman {rank:.2f}, median error {error:.2f}"
            )


if __name__ == "__main__":
    main()
