"""Time whole commands on heavy damage, beside ffmpeg's adeclick and the released gapfill, in one run.

python -m benchmarks.heavy_damage SUITE --released COMMAND [--rows ROW ...]

SUITE is a folder with cases.json, clips/ and wild/. Times are CPU seconds with --jobs 1, the least of
--runs, or of more for the briefest commands, once numba has compiled. Only the gain from a second core is
wall time. The row `side` needs 2 GB of temporary disk space.
"""

import argparse
import json
import os
import shlex
import sys
import tempfile
from hashlib import file_digest
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.measures import GAPFILL, cost

VINYL = ("--detect", "--preset", "vinyl")


class Bench:
    """Each row's method yields the work, what was measured, the target, and whether it is met."""

    def __init__(self, args, folder):
        self.args, self.suite = args, args.suite
        self.source, self.mask, self.out, self.report = (
            folder / name for name in ("in.wav", "mask.json", "out.wav", "report.json")
        )

    def vinyl(self):
        adeclick = ["ffmpeg", "-y", "-i", self.source, "-af", "adeclick=m=s", self.out]
        for work, seconds in (("A minute of vinyl", 60), ("Five minutes of vinyl", 300)):
            self.write_repeated("classical.flac", seconds)
            ours, theirs = self.least(self.command([GAPFILL], "auto", *VINYL), adeclick)
            measured = f"{ours / theirs:.2f} times adeclick's time ({ours:.2f} s, {theirs:.2f} s)"
            yield work, measured, "at most 2", ours <= 2 * theirs
            if self.args.released:
                yield self.against_release(work, "auto", 1, options=VINYL)

    def detect(self):
        for clip in ("fishin.flac", "vibe-ace.flac"):
            audio, rate_hz = soundfile.read(self.suite / "clips" / clip)
            soundfile.write(self.source, np.resize(audio, (600 * rate_hz, 2)), rate_hz, "PCM_16")
            arguments = "detect", self.source, "-o", self.mask, "--jobs", 1
            ours, theirs = self.least([GAPFILL, *arguments], [*self.released(), *arguments])
            measured = f"{600 / ours:.0f} times real time; {_as_fast(ours, theirs)}"
            yield f"`detect` on ten minutes of {clip}", measured, "150 times", 600 / ours >= 150

    def clicks(self):
        audio, rate_hz = soundfile.read(self.suite / "clips" / "fishin.flac")
        starts = range(rate_hz // 20, len(audio) - 20, rate_hz // 10)
        self.write_damaged(audio, rate_hz, [(start, start + 20) for start in starts])
        yield self.against_release("`temporal-ar`, a 20-sample gap every 0.1 s", "temporal-ar", 1)

    def call(self):
        self.write_case("call-4607-packets")
        yield self.against_release("`auto` on `call-4607-packets`", "auto", 1)

    def hybrid(self):
        self.write_case("fishin-300ms")
        for engine, target in (("hybrid", 1), ("auto", 1.3)):
            yield self.against_release(f"`{engine}` on `fishin-300ms`", engine, target)

    def channels(self):
        audio, rate_hz = soundfile.read(self.suite / "clips" / "fishin.flac")
        # Each channel starts elsewhere in the piece: identical ones would be filled only once.
        tracks = [audio[n * rate_hz // 4 :, n % 2][: 20 * rate_hz] for n in range(64)]
        self.write_damaged(np.column_stack(tracks), rate_hz, [(10 * rate_hz, 11 * rate_hz)])
        for engine in ("hybrid", "auto"):
            peak_mb = cost(*self.command([GAPFILL], engine, "--mask", self.mask)).peak_mb
            yield (
                f"One 1 s gap in 64 channels, `{engine}`",
                f"{peak_mb:.0f} MB",
                "under 1,000",
                peak_mb < 1000,
            )

    def side(self):
        minutes, options = self.args.side_minutes, (*VINYL, "--report", self.report)
        self.write_repeated("shellac-1917.flac", 6 * minutes)
        tenth = cost(*self.command([GAPFILL], "auto", *options))
        self.write_repeated("shellac-1917.flac", 60 * minutes)
        runs, digests = [], set()
        for jobs in (1, 2):
            runs.append(cost(*self.command([GAPFILL], "auto", *options, jobs=jobs)))
            with self.out.open("rb") as file:
                digests.add(file_digest(file, "sha256").digest())
        work = f"{minutes:g} minutes of crackling 96 kHz stereo"
        growth, gain = runs[0].cpu_s / tenth.cpu_s, runs[0].wall_s / runs[1].wall_s
        peak_mb = max(run.peak_mb for run in runs)
        ticks, report_mb = (
            json.loads(self.report.read_text())["crackle"]["ticks"],
            self.report.stat().st_size / 1e6,
        )
        yield work, f"{growth:.1f} times a tenth's time ({runs[0].cpu_s:.0f} s)", "at most 11", growth <= 11
        yield (
            "",
            f"{peak_mb:.0f} MB a process; {ticks:,} ticks in a report of {report_mb:.0f} MB",
            "under 500",
            peak_mb < 500,
        )
        yield "", f"{gain:.2f} times as fast on two cores ({runs[1].wall_s:.0f} s)", "1.7", gain >= 1.7
        yield "", f"{len(digests)} distinct output for --jobs 1 and 2", "1", len(digests) == 1

    def start(self):
        audio, rate_hz = soundfile.read(self.suite / "clips" / "piano.flac")
        self.write_damaged(audio, rate_hz, [(rate_hz, rate_hz + 20)])
        yield self.against_release("One click", "auto", 1, repeats=5)
        ours, theirs = self.least([GAPFILL, "--help"], [*self.released(), "--help"], repeats=20)
        yield "`--help`", _as_fast(ours, theirs), "1", ours <= theirs

    def compiling(self):
        self.write_repeated("classical.flac", 1)
        command = self.command([GAPFILL], "auto", *VINYL)
        with tempfile.TemporaryDirectory() as cache:
            first, later = (cost("env", f"NUMBA_CACHE_DIR={cache}", *command).cpu_s for _ in range(2))
        yield "The first run of `--preset vinyl`", f"{first - later:.0f} s of compiling", "", True

    def against_release(self, work, engine, target, repeats=1, options=()):
        options = options or ("--mask", self.mask)
        pair = (self.command(each, engine, *options) for each in ([GAPFILL], self.released()))
        ours, theirs = self.least(*pair, repeats=repeats)
        return work, _as_fast(ours, theirs), str(target), theirs >= target * ours

    def least(self, *commands, repeats=1):
        """Run the commands in turn, so that a change in the machine's load meets them all."""
        times_s = [[cost(*command).cpu_s for command in commands] for _ in range(repeats * self.args.runs)]
        return np.min(times_s, axis=0)

    def released(self):
        if not self.args.released:
            sys.exit("This row needs --released COMMAND.")
        return shlex.split(self.args.released)

    def command(self, program, engine, *options, jobs=1):
        return [*program, engine, self.source, "-o", self.out, *options, "--jobs", jobs]

    def warm_up(self):
        """Have numba and Python compile, so that no row pays for it."""
        self.write_repeated("classical.flac", 4)
        self.mask.write_text(json.dumps([[start / 10, start / 10 + 0.001] for start in range(1, 39)]))
        cost(*self.command([GAPFILL], "auto", *VINYL, "--mask", self.mask))
        if self.args.released:
            cost(*self.command(self.released(), "auto", "--gap", "1:+50ms"))

    def write_repeated(self, name, seconds):
        with soundfile.SoundFile(self.suite / "wild" / name) as file:
            audio, layout = file.read(dtype="int32"), (file.samplerate, file.channels, file.subtype)
        with soundfile.SoundFile(self.source, "w", *layout) as copy:
            for left in range(round(seconds * layout[0]), 0, -len(audio)):
                copy.write(audio[:left])

    def write_case(self, name):
        sets = json.loads((self.suite / "cases.json").read_text())
        case = next(case for cases in sets.values() for case in cases if case["name"] == name)
        self.write_damaged(*soundfile.read(self.suite / "clips" / case["clip"]), case["gaps"])

    def write_damaged(self, audio, rate_hz, gaps):
        for start, stop in gaps:
            audio[start:stop] = 0
        soundfile.write(self.source, audio, rate_hz, "PCM_24")
        self.mask.write_text(
            json.dumps([{"start_sample": start, "end_sample": stop} for start, stop in gaps])
        )


def _as_fast(ours_s, theirs_s):
    return f"{theirs_s / ours_s:.2f} times as fast as the release ({ours_s:.2f} s, {theirs_s:.2f} s)"


ROWS = ("vinyl", "detect", "clicks", "call", "hybrid", "channels", "side", "start", "compiling")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--released", metavar="COMMAND", help="what runs gapfill at commit 64334f7")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--side-minutes", type=float, default=25)
    args = parser.parse_args()
    print(f"{os.cpu_count()} cores\n\n| Work | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args, Path(scratch))
        # An installed package has its bytecode, so both programs get a place for theirs.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(scratch) / "bytecode")
        bench.warm_up()
        for row in args.rows:
            for *cells, met in getattr(bench, row)():
                print(f"| {' | '.join(cells)} | {'yes' if met else 'no'} |", flush=True)


if __name__ == "__main__":
    main()
