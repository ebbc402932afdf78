"""Check the confidence model on a suite's recordings, none of which it was fitted to.

python -m benchmarks.confidence SUITE [--gaps 7] [--seed 0]

Gaps and spectral holes are planted at random, repaired by `auto` or a named engine, and scored by the
suite's score.py. The score to predict is mos, less a penalty for grain above that of a good fill.
"""

import argparse
import runpy
from pathlib import Path

import numpy as np
import soundfile
from scipy.stats import spearmanr

from gapfill_cli import repair_array

GOOD_GRAIN_DB, MOS_PER_GRAIN_DB = 2.0, 0.15
ENGINES = ("auto", "temporal-ar", "auto", "hybrid", "plca", "auto", "repet", "lp-sinusoidal", "temporal-ar")


def trials(path, count, measure, rng):
    """Yield a row for each random repair: its mos, grain, reported confidence and score."""
    clean, rate_hz = soundfile.read(path, always_2d=True)
    clean = clean.mean(axis=1, keepdims=True)
    for _ in range(count):
        spectral = rng.random() < 0.12
        length_s = 0.2 * 7 ** rng.random() if spectral else 0.012 * 100 ** rng.random()
        length = min(len(clean) // 4, round(rate_hz * length_s))
        start = int(rng.integers(rate_hz // 4, len(clean) - length - rate_hz // 4))
        low_hz = 100 * 30 ** rng.random()
        band = {"band": (low_hz, low_hz * rng.uniform(2, 8))} if spectral else {}
        engine = "auto" if spectral else str(rng.choice(ENGINES))
        repaired, repair = repair_array(clean, rate_hz, [f"{start}smp:+{length}smp"], engine=engine, **band)
        figures = measure(clean, repaired, rate_hz, {"gaps": [(start, start + length)], **band})
        mos, grain = figures["mos"], figures["grain"] or np.nan
        score = max(1.0, mos - MOS_PER_GRAIN_DB * np.fmax(0, grain - GOOD_GRAIN_DB))
        yield mos, grain, repair.gaps[0].confidence, score


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--gaps", type=int, default=7, help="for each recording")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    measure = runpy.run_path(str(arguments.suite / "score.py"))["measure"]
    rng, paths = np.random.default_rng(arguments.seed), sorted((arguments.suite / "clips").glob("*.*"))
    rows = [row for path in paths for row in trials(path, arguments.gaps, measure, rng)]
    mos, grain, confidence, score = np.transpose(rows)
    ranks = [spearmanr(confidence, each, nan_policy="omit").statistic for each in (score, mos, grain)]
    print("{} gaps: Spearman {:.2f} (mos {:.2f}, grain {:.2f})".format(len(rows), *ranks), end=", ")
    print(f"median error {np.median(np.abs(1 + 4 * confidence - score)):.2f}")


if __name__ == "__main__":
    main()
