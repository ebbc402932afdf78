"""Lagrange, Marchand and Rault's experiment: linear prediction against the polynomial method.

python -m benchmarks.lagrange

Each cell is the mean sdr in dB over four gap positions in a synthetic tone whose modulation wanders a little.
"""

import numpy as np

from benchmarks.measures import sdr_db
from gapfill_cli import repair_array

RATE_HZ = 22_050
GAPS_MS = (80, 160, 320, 500, 820)
STARTS_S = (1.5, 1.55, 1.83, 2.09)
METHODS = {
    "polynomial": {"method": "polynomial"},
    "lp, as published": {"shared_pitch": False},
    "lp, shared pitch": {},
}


def tone(vibrato, tremolo):
    time_s = np.arange(round(4.5 * RATE_HZ)) / RATE_HZ
    swing = np.sin(2 * np.pi * 5.3 * time_s + 0.3 * np.sin(2 * np.pi * 0.37 * time_s))
    cycles = np.cumsum(330 * (1 + vibrato * swing)) / RATE_HZ
    partials = sum(0.2 / n * np.sin(2 * np.pi * n * cycles) for n in range(1, 9))
    return partials * (1 + tremolo * swing) + 1e-4 * np.random.default_rng(0).standard_normal(len(time_s))


def mean_sdr_db(clean, gap_ms, settings):
    scores = []
    for start_s in STARTS_S:
        repaired, repair = repair_array(
            clean, RATE_HZ, [f"{start_s}:+{gap_ms}ms"], engine="lp-sinusoidal", settings=settings
        )
        span = slice(repair.gaps[0].gap.start, repair.gaps[0].gap.stop)
        scores.append(sdr_db(clean[span], repaired[span]))
    return np.mean(scores)


def main():
    print("| Tone | Method |", " | ".join(f"{gap_ms} ms" for gap_ms in GAPS_MS), "|")
    print("|---" * (2 + len(GAPS_MS)) + "|")
    for name, clean in (("vibrato", tone(0.015, 0)), ("tremolo", tone(0, 0.5)), ("steady", tone(0, 0))):
        for method, settings in METHODS.items():
            cells = " | ".join(f"{mean_sdr_db(clean, gap_ms, settings):.1f}" for gap_ms in GAPS_MS)
            print(f"| {name} | {method} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
