"""How the benchmarks score a repair and time a command."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

GAPFILL = Path(sys.executable).with_name("gapfill")
# A child starts with its parent's peak of memory, so commands are started by a small process of their own.
_LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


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


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: float  # of the largest process


def cost(*command):
    """Return what a whole command takes. POSIX only."""
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{shlex.join(map(str, command))} failed:\n{done.stderr}")
    cpu_s, wall_s, peak = map(float, done.stdout.split())
    return Cost(cpu_s, wall_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def best_s(runs, *command):
    """Return the shortest wall time of a whole command."""
    return min(cost(*command).wall_s for _ in range(runs))
