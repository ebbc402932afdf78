"""Time whole commands beside gap-wise Janssen and ffmpeg's adeclick, in one run.

python -m benchmarks.speed SUITE

SUITE is a folder with cases.json, clips/ and baseline.py. Figures are how many times as fast gapfill is.
"""

import json
import sys
import tempfile
from pathlib import Path

import soundfile

from benchmarks.measures import GAPFILL, best_s

ENGINES = {
    "violin-50ms": ("temporal-ar", "auto"),
    "violin-b3-400ms": ("temporal-ar", "lp-sinusoidal", "hybrid", "auto"),
    "piano-clicks": ("temporal-ar", "auto"),
}


def main(suite, folder):
    cases = {
        case["name"]: case
        for cases in json.loads((suite / "cases.json").read_text()).values()
        for case in cases
    }
    source, mask, out = folder / "in.wav", folder / "mask.json", folder / "out.wav"
    print("| Case | Engine | Against Janssen | Against adeclick | Seconds |\n|---|---|---|---|---|")
    for name, engines in ENGINES.items():
        audio, rate_hz = soundfile.read(suite / "clips" / cases[name]["clip"])
        for start, stop in cases[name]["gaps"]:
            audio[start:stop] = 0
        soundfile.write(source, audio, rate_hz, "PCM_24")
        gaps = [{"start_sample": start, "end_sample": stop} for start, stop in cases[name]["gaps"]]
        mask.write_text(json.dumps({"gaps": gaps}))
        files = (source, "--mask", mask, "-o", out)
        janssen_s = best_s(1, sys.executable, suite / "baseline.py", "janssen", *files)
        adeclick_s = best_s(3, "ffmpeg", "-y", "-i", source, "-af", "adeclick=m=s", out)
        for engine in engines:
            seconds = best_s(3, GAPFILL, engine, *files, "--jobs", "1")
            ratios = f"{janssen_s / seconds:.1f} | {adeclick_s / seconds:.2f}"
            print(f"| `{name}` | `{engine}` | {ratios} | {seconds:.2f} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
