"""Show that memory does not follow a file's length, and that time follows the gaps no faster than linearly.

python -m benchmarks.scale

It writes an hour of 24-bit stereo, so it needs 2 GB of temporary disk.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.measures import GAPFILL, best_s, cost
from gapfill_cli.cli.work.demo_music import RATE_HZ, piece
from gapfill_cli.engines import AUTO, GAP_ENGINES


def write_music(path, minutes):
    music, rng = piece(), np.random.default_rng(0)
    with soundfile.SoundFile(path, "w", RATE_HZ, 2, "PCM_24") as file:
        while (left := minutes * 60 * RATE_HZ - file.tell()) > 0:
            file.write((music + 1e-4 * rng.standard_normal(music.shape))[:left])
    return path


def peak_mb(*command):
    return cost(GAPFILL, *command).peak_mb


def main(folder):
    tenth, hour, out = (
        write_music(folder / "6.wav", 6),
        write_music(folder / "60.wav", 60),
        folder / "out.wav",
    )
    repair = ("--gap", "100:+20ms", "--gap", "200.3:+1s", "--jobs", "1", "-o", out)
    print("| Command | Peak MB, 6 minutes | Peak MB, an hour |\n|---|---|---|")
    for name, *options in (*((name, *repair) for name in (*GAP_ENGINES, AUTO)), ("detect",)):
        print(
            f"| `{name}` | {peak_mb(name, tenth, *options):.0f} | {peak_mb(name, hour, *options):.0f} |",
            flush=True,
        )

    short, mask = write_music(folder / "1.wav", 1), folder / "mask.json"

    def seconds(engine, count, gap_s):
        mask.write_text(json.dumps([[start, start + gap_s] for start in 5 + np.arange(count) * 50 / count]))
        return best_s(1, GAPFILL, engine, short, "--mask", mask, "--jobs", "1", "-o", out)

    print("\n| Engine | Change | Time |\n|---|---|---|")
    for engine, count, gap_s in (("temporal-ar", 20, 0.001), ("temporal-ar", 500, 0.001), ("auto", 5, 0.03)):
        ratio = seconds(engine, 10 * count, gap_s) / seconds(engine, count, gap_s)
        print(
            f"| `{engine}` | {count} to {10 * count} gaps of {gap_s * 1000:g} ms | {ratio:.1f} |", flush=True
        )
    for engine in ("temporal-ar", "hybrid", "lp-sinusoidal"):
        ratio = seconds(engine, 1, 4) / seconds(engine, 1, 0.4)
        print(f"| `{engine}` | one gap, from 0.4 s to 4 s | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
