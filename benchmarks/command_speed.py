"""Time the command's start-up and a batch on one and two cores, as ratios within this run.

python -m benchmarks.command_speed
"""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.measures import GAPFILL, best_s
from gapfill_cli.cli.work.demo_music import piece, write_wav

BATCH_FILES = 16
GAPS_A_FILE = 40


def main(folder: Path) -> None:
    takes, audio = folder / "takes", piece()
    takes.mkdir()
    mask = json.dumps([[0.5 + n / 5, 0.53 + n / 5] for n in range(GAPS_A_FILE)])
    for number in range(BATCH_FILES):
        write_wav(takes / f"{number}.wav", audio)
        (takes / f"{number}.json").write_text(mask)

    imports_s = best_s(9, sys.executable, "-c", "import numpy, soundfile")
    click = ("temporal-ar", takes / "0.wav", "--gap", "1:+3smp", "-o", folder / "out.wav")
    print(f"--help     {best_s(9, GAPFILL, '--help') / imports_s:.2f} x importing numpy and soundfile")
    print(f"one click  {best_s(9, GAPFILL, *click) / imports_s:.2f} x importing numpy and soundfile")

    one_s, two_s = (
        best_s(1, GAPFILL, "batch", "temporal-ar", takes, "--out-dir", folder / jobs, "--jobs", jobs)
        for jobs in "12"
    )
    same = all(
        path.read_bytes() == (folder / "2" / path.name).read_bytes() for path in (folder / "1").iterdir()
    )
    print(f"batch      {one_s / two_s:.2f} x as fast with --jobs 2; identical bytes: {same}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
