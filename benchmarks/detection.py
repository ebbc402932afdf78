"""Measure detection on a folder of clean recordings: recall on planted damage, false alarms and speed.

    python benchmarks/detection.py RECORDINGS [--half 0|1] [--suite FOLDER]

With --suite, the click cases of that folder's cases.json are also repaired with no mask, by gapfill and
by ffmpeg's adeclick.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import butter, lfilter, resample_poly
from scipy.signal.windows import tukey
from threadpoolctl import threadpool_limits

from gapfill_cli.audio.source import ArraySource
from gapfill_cli.detection.scan import survey
from gapfill_cli.detection.settings import DetectSettings

SPACING_S = 0.4
# Damage is planted only where there is something to damage.
QUIETEST_RMS = 10 ** (-55 / 20)
STEP = 2.0**-15


def log_uniform(rng, low, high):
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def click_height(rng, level):
    """Return from 1 to 8 times the RMS of the sound around, and -40 dBFS at least."""
    return np.clip(level * 2 ** rng.uniform(0, 3), 0.01, 0.9) * rng.choice([-1, 1])


def zeros(x, rate_hz, level, rng):
    return np.zeros_like(x[: log_uniform(rng, 16, 0.1 * rate_hz)])


def held_value(x, rate_hz, level, rng):
    return zeros(x, rate_hz, level, rng) + x[0]


def bad_edges(x, rate_hz, level, rng):
    edges = click_height(rng, level) * rng.uniform(-1, 1, (2, 22, x.shape[1]))
    return np.concatenate([edges[0], np.zeros_like(x[:66]), edges[1]])


def bad_sample(x, rate_hz, level, rng):
    return x[:1] + click_height(rng, level)


def noise_click(x, rate_hz, level, rng):
    return click_height(rng, level) * rng.uniform(-1, 1, x[: log_uniform(rng, 4, 0.002 * rate_hz)].shape)


def pop(x, rate_hz, level, rng):
    """A pulse of a few samples added to the sound, as from a scratch."""
    frames = np.arange(rng.integers(2, 12))[:, None]
    return x[: len(frames)] + click_height(rng, level) * np.cos(rng.uniform(0, 2) * frames) * 0.85**frames


def burst(x, rate_hz, level, rng):
    return rng.uniform(-1, 1, x[: log_uniform(rng, 256, min(8192, 0.2 * rate_hz))].shape)


def stall(x, rate_hz, level, rng):
    return np.zeros((log_uniform(rng, 64, 0.4 * rate_hz), x.shape[1]))


def stutter(x, rate_hz, level, rng):
    return x[: rng.choice([128, 256, 512, 1024, 2048])]


def lost_packet(x, rate_hz, level, rng):
    return np.zeros_like(x[: round(rng.choice([0.005, 0.01, 0.02, 0.04]) * rate_hz)])


def error_codes(x, rate_hz, level, rng):
    span = x[: log_uniform(rng, 0.005 * rate_hz, 0.05 * rate_hz)]
    return np.where(rng.random(span.shape) < rng.uniform(0.05, 0.5), -1.0, span)


def static(x, rate_hz, level, rng):
    """Noise in the sound's place, 1 to 4 times as strong: white, pink, or of a radio's band."""
    shape = x[: log_uniform(rng, 0.02 * rate_hz, 0.2 * rate_hz)].shape
    hz = np.fft.rfftfreq(rate_hz, 1 / rate_hz)[:, None] + 1
    colours = hz**0, np.maximum(hz, 30) ** -0.5, ((1 + (300 / hz) ** 8) * (1 + (hz / 3400) ** 8)) ** -0.5
    spectrum = np.fft.rfft(rng.standard_normal((rate_hz, shape[1])), axis=0) * colours[rng.integers(3)]
    noise = np.fft.irfft(spectrum, axis=0)[: shape[0]]
    return noise / noise.std() * min(0.25, level * 2 ** rng.uniform(0, 2))


def dip(x, rate_hz, level, rng):
    """The first channel sinks by 10 to 20 dB and loses its treble."""
    span = x[: log_uniform(rng, 0.06 * rate_hz, 0.28 * rate_hz)].copy()
    depth = tukey(len(span), rng.uniform(0.2, 0.6))
    dull = lfilter(*butter(1, 3000, fs=rate_hz), span[:, 0])
    span[:, 0] += depth * (dull - span[:, 0])
    span[:, 0] *= 10 ** (-rng.uniform(10, 20) * depth / 20)
    return span


def faded_repeat(x, rate_hz, level, rng):
    """The first packet is intact, and one to three softer copies of it follow."""
    size = round(rng.choice([0.01, 0.02]) * rate_hz)
    return np.concatenate([x[:size] * 0.7**copy for copy in range(rng.integers(2, 5))])


def stale_buffer(x, rate_hz, level, rng):
    """One lap of a ring buffer is intact, and its first block follows again."""
    size = rng.choice([128, 256, 512])
    return np.concatenate([x[: 4 * size], x[:size]])


def resampled_over_noise(audio, rate_hz):
    there_and_back = resample_poly(resample_poly(audio, 160, 147), 147, 160)[: len(audio)]
    return there_and_back + 10 ** (-72 / 20) * np.random.default_rng(0).standard_normal(audio.shape)


def through_codec(encoder, suffix, kilobits_a_channel, audio, rate_hz):
    with tempfile.TemporaryDirectory() as scratch:
        plain, coded = Path(scratch, "plain.wav"), Path(scratch, f"coded{suffix}")
        sf.write(plain, audio, rate_hz)
        ffmpeg, bit_rate = ["ffmpeg", "-v", "error", "-y", "-i"], f"{kilobits_a_channel * audio.shape[1]}k"
        subprocess.run([*ffmpeg, plain, "-c:a", encoder, "-b:a", bit_rate, coded], check=True)
        subprocess.run([*ffmpeg, coded, "-ar", str(rate_hz), plain], check=True)
        decoded = sf.read(plain, always_2d=True)[0][: len(audio)]
    return np.pad(decoded, ((0, len(audio) - len(decoded)), (0, 0)))


# What a file with lost packets may have gone through since.
LATER_PROCESSING = {
    "resampling": resampled_over_noise,
    "AAC": partial(through_codec, "aac", ".m4a", 64),
    "MP3": partial(through_codec, "libmp3lame", ".mp3", 64),
    "Opus": partial(through_codec, "libopus", ".opus", 48),
}
OVERWRITING = (zeros, held_value, bad_edges, burst, lost_packet, error_codes, static, dip)
OVERWRITING += (faded_repeat, stale_buffer)
CLICKS = (bad_sample, noise_click, pop)
PUSHED_IN = (stall, stutter)


def plant(clean, rate_hz, kind, rng):
    """Return a 16-bit copy with damage of one kind at intervals, and the spans of that damage."""
    pieces, spans, taken, written = [], [], 0, 0
    spacing, near = round(SPACING_S * (3 if kind is dip else 1) * rate_hz), round(0.01 * rate_hz)
    for slot in range(spacing // 2, len(clean) - spacing, spacing):
        start = slot + int(rng.integers(spacing // 4))
        levels = np.sqrt(np.mean(clean[start - near : start + near] ** 2, axis=0))
        if levels.min() < QUIETEST_RMS:
            continue
        damage = kind(clean[start:], rate_hz, levels.max(), rng)
        start += len(damage) if kind is stutter else 0
        written += start - taken
        spans.append((written, written + len(damage)))
        pieces += [clean[taken:start], damage]
        written += len(damage)
        taken = start if kind in PUSHED_IN else start + len(damage)
    damaged = np.concatenate([*pieces, clean[taken:]])
    return np.round(damaged.clip(-1, 1 - STEP) / STEP) * STEP, spans


def is_audible(clean, damaged, start, stop, rate_hz):
    """Tell whether, in some octave, the click peaks at twice the height of all sound within 10 ms."""
    near = slice(start - round(0.02 * rate_hz), stop + round(0.02 * rate_hz))
    pair = np.stack([clean[near], damaged[near] - clean[near]])
    frames = pair.shape[1]
    spectra = np.fft.rfft(pair * np.hanning(frames)[:, None], axis=1)
    hz = np.fft.rfftfreq(frames, 1 / rate_hz)[:, None]
    for low_hz in 250 * 2 ** np.arange(6):
        band = np.fft.irfft(spectra * ((hz >= low_hz) & (hz < 2 * low_hz)), frames, axis=1)
        sound, click = np.abs(band).max(axis=1)
        if (click > 2 * sound).all():
            return True
    return False


def outcomes_of(clean, damaged, spans, kind, gaps):
    """Yield "found", "called a cut", "filled", "partly" or "missed" for each planted span."""
    covered = np.zeros(damaged.shape, bool)
    for gap in gaps:
        covered[gap.start : gap.stop, gap.channels] |= gap.action == ("restore" if kind is dip else "fill")
    for start, stop in spans:
        cuts = [gap for gap in gaps if gap.action == "cut" and gap.start < stop and gap.stop > start]
        if kind in PUSHED_IN:
            if cuts:
                yield "found" if cuts[0].stop - cuts[0].start == stop - start else "partly"
            else:
                yield "filled" if covered[start:stop].all() else "missed"
        elif cuts:
            yield "called a cut"
        elif kind is dip:
            yield "found" if covered[start:stop, 0].mean() > 0.9 else "missed"
        elif (covered[start:stop] | (np.abs(damaged[start:stop] - clean[start:stop]) <= 2 * STEP)).all():
            yield "found"
        else:
            yield "partly" if covered[start:stop].any() else "missed"


def report_recall(recordings, sensitivity, seed, only):
    trials = [(kind.__name__, kind, None) for kind in OVERWRITING + CLICKS + PUSHED_IN]
    trials += [(f"after {name}", lost_packet, process) for name, process in LATER_PROCESSING.items()]
    for name, kind, process in trials:
        if only not in name:
            continue
        outcomes = Counter()
        for clean, rate_hz in recordings.values():
            damaged, spans = plant(clean, rate_hz, kind, np.random.default_rng([seed, len(clean)]))
            if process:
                damaged = np.round(process(damaged, rate_hz) / STEP) * STEP
            if kind in CLICKS:
                spans = [span for span in spans if is_audible(clean, damaged, *span, rate_hz)]
            gaps = survey(ArraySource(damaged, rate_hz), DetectSettings(sensitivity)).gaps
            outcomes.update(outcomes_of(clean, damaged, spans, kind, gaps))
        total, found = outcomes.total(), outcomes.pop("found", 0)
        rest = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
        print(f"{name:<17} {found / max(total, 1):6.1%} of {total:<5} {rest}", flush=True)


def report_clean(recordings, sensitivity):
    alarms, doubts, seconds, speeds = Counter(), Counter(), {}, {}
    for name, (clean, rate_hz) in recordings.items():
        seconds[name] = len(clean) / rate_hz
        cpu_s = []
        for _ in range(3):
            began = time.process_time()
            gaps = survey(ArraySource(clean, rate_hz), DetectSettings(sensitivity)).gaps
            cpu_s.append(time.process_time() - began)
        doubts[name] = sum(gap.action == "keep" for gap in gaps)
        alarms[name] = len(gaps) - doubts[name]
        if (rate_hz, clean.shape[1]) == (44_100, 2):
            speeds[name] = seconds[name] / min(cpu_s)
    total_s = sum(seconds.values())
    print(f"false alarms {alarms.total() / total_s * 60:.2f} a minute in {total_s:.0f} s: {dict(+alarms)}")
    print(f"doubtful     {doubts.total() / total_s * 60:.2f} a minute, left alone: {dict(+doubts)}")
    if speeds:
        overall = sum(seconds[name] for name in speeds) / sum(seconds[name] / speeds[name] for name in speeds)
        each = ", ".join(f"{name} {speed:.0f}" for name, speed in speeds.items())
        print(f"speed        {overall:.0f} times real time on 44.1 kHz stereo, in CPU time: {each}")


def report_click_cases(suite, engine):
    cases = [
        case for case in json.loads((suite / "cases.json").read_text())["dense"] if "clicks" in case["name"]
    ]
    with tempfile.TemporaryDirectory() as scratch:
        source, output = Path(scratch, "in.wav"), Path(scratch, "out.wav")
        gapfill = Path(sys.executable).with_name("gapfill")
        commands = {
            "gapfill": [gapfill, engine, source, "--detect", "--quiet", "-o", output],
            "adeclick": [
                *["ffmpeg", "-v", "error", "-y", "-i"],
                source,
                *["-af", "adeclick=m=s", "-c:a", "pcm_s24le"],
                output,
            ],
        }
        for case in cases:
            clean, rate_hz = sf.read(suite / "clips" / case["clip"], always_2d=True)
            damaged, rng = clean.copy(), np.random.default_rng(0)
            spans = [slice(*gap) for gap in case["gaps"]]
            for span in spans:
                damaged[span] = rng.uniform(-0.25, 0.25, damaged[span].shape)
            sf.write(source, damaged, rate_hz, "PCM_24")
            for name, command in commands.items():
                subprocess.run(command, check=True)
                repaired = sf.read(output, always_2d=True)[0]
                ratios = [np.sum(clean[span] ** 2) / np.sum((clean - repaired)[span] ** 2) for span in spans]
                changed = np.mean(repaired != sf.read(source, always_2d=True)[0])
                sdr_db = np.mean(10 * np.log10(ratios))
                print(f"{case['name']:<18}{name:<10}sdr {sdr_db:5.2f} dB, {changed:6.1%} of samples changed")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", type=Path, help="a folder of clean WAV or FLAC files")
    parser.add_argument("--half", type=int, choices=(0, 1), help="use every other recording only")
    parser.add_argument("--sensitivity", type=float, default=0.5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="kinds of damage whose name holds this, or `clean`")
    parser.add_argument("--suite", type=Path, help="a folder with cases.json and clips/")
    parser.add_argument("--engine", default="auto", help="what repairs the click cases")
    args = parser.parse_args()
    paths = sorted(path for path in args.recordings.iterdir() if path.suffix in (".wav", ".flac"))
    if not paths:
        parser.error(f"no WAV or FLAC file in {args.recordings}")
    paths = paths if args.half is None else paths[args.half :: 2]
    recordings = {path.stem: sf.read(path, always_2d=True) for path in paths}
    threadpool_limits(1)  # as in the command; idle threads would count as CPU time
    if args.only in ("", "clean"):
        report_clean(recordings, args.sensitivity)
    report_recall(recordings, args.sensitivity, args.seed, args.only)
    if args.suite:
        report_click_cases(args.suite, args.engine)


if __name__ == "__main__":
    main()
