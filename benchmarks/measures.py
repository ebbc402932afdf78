"""How the benchmarks score a repair and time a command."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

GAPFILL = Path(sys.executable).with_name("gapfill")


def sdr_db(clean, repaired):
    return 10 * np.log10(np.sum(clean**2) / (np.sum((clean - repaired) ** 2) + 1e-30) + 1e-30)


def level_error_db(clean, repaired):
    middle = slice(len(clean) // 4, len(clean) - len(clean) // 4)
    return abs(10 * np.log10((np.sum(repaired[middle] ** 2) + 1e-30) / (np.sum(clean[middle] ** 2) + 1e-30)))


def listener_score(clean, repaired, rate_hz, start, stop):
    """Return Zimtohrli's predicted score, from 1 to 5, for a gap with half a second on each side."""
    import zimtohrli
    from scipy.signal import resample_poly

    heard = slice(max(0, start - rate_hz // 2), stop + rate_hz // 2)
    truth, fill = (resample_poly(audio[heard], 48_000, rate_hz, axis=0).T for audio in (clean, repaired))
    return np.mean([zimtohrli.mos_from_signals(*pair) for pair in zip(truth, fill)])


def best_s(runs, *command):
    """Return the shortest wall time of a whole command."""
    times_s = []
    for _ in range(runs):
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times_s.append(time.perf_counter() - started)
    return min(times_s)
