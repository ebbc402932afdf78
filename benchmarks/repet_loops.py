"""Manilow and Pardo's experiment: REPET against PLCA on three synthetic loops, each damaged two ways.

python -m benchmarks.repet_loops

Each cell is `mos / sdr`: Zimtohrli's predicted listener score, which stands in for the paper's
listeners, and the signal-to-error ratio in the gap in dB. Plain PLCA is given the true phase.
"""

from collections.abc import Iterator

import numpy as np
import zimtohrli

from benchmarks.plca_imputation import plain_plca
from benchmarks.spectral_music import drums, played, ratio_db, singer
from gapfill_cli import repair_array
from gapfill_cli.dsp.spectral.holes import covered
from gapfill_cli.dsp.spectral.regions import Band
from gapfill_cli.dsp.spectral.stft import Stft

RATE_HZ = 48_000
START, STOP = round(8.9 * RATE_HZ), round(10.1 * RATE_HZ)
CHORDS = ([43, 47, 50, 55], [48, 52, 55, 60], [50, 54, 57, 62], [40, 47, 52, 55])


def loops() -> Iterator[tuple[str, np.ndarray, int, tuple[float, float]]]:
    """Yield a name, the audio, its period in samples and the band to remove."""
    rng = np.random.default_rng(0)
    guitar = played([(n / 2, CHORDS[n // 2]) for n in range(8)], 4.003, RATE_HZ, 3)
    bass = played(
        [(n * 0.425, [note]) for n, note in enumerate([33, 33, 40, 33, 36, 36, 38, 31])], 3.4, RATE_HZ, 5
    )
    for name, audio, period, band in (
        ("guitar", np.tile(guitar, (4, 1)), len(guitar), (130.8, 1046.5)),
        (
            "guitar and voice",
            np.tile(guitar, (6, 1)) + singer(6 * len(guitar), RATE_HZ, rng),
            len(guitar),
            (0, 2000),
        ),
        ("bass and drums", np.tile(3 * bass + drums(3.4, RATE_HZ, rng), (5, 1)), len(bass), (27.5, 1760)),
    ):
        yield name, audio + 1e-4 * rng.standard_normal(audio.shape), period, band


def hole_of(stft: Stft, frames: int, band: Band) -> np.ndarray:
    return covered([band], stft.centres(frames), stft.frequencies_hz(RATE_HZ), stft.hop_samples, 0)


def plain_repet(damaged: np.ndarray, band: Band, period: int, stft: Stft) -> np.ndarray:
    """Impute as the paper does: a period of whole hops, the median by real part, a gain of 1.5."""
    spectra, hole = stft.forward(damaged)[0], hole_of(stft, len(damaged), band)
    hops = round(period / stft.hop_samples)
    for index in np.flatnonzero(hole.any(axis=1)):
        stack = spectra[[n for n in range(index % hops, len(spectra), hops) if n != index]]
        median = np.take_along_axis(stack, np.argsort(stack.real, axis=0), axis=0)[len(stack) // 2]
        spectra[index, hole[index]] = 1.5 * median[hole[index]]
    return stft.inverse(spectra[None], len(damaged))


def plca_with_true_phase(clean: np.ndarray, band: Band) -> np.ndarray:
    stft = Stft(1024, 512)
    spectra = stft.forward(clean.astype(np.float32))[0]
    magnitudes = plain_plca(np.abs(spectra), ~hole_of(stft, len(clean), band), 120, rounds=300)
    return stft.inverse((magnitudes * np.exp(1j * np.angle(spectra)))[None], len(clean))


def without(clean: np.ndarray, band: Band) -> np.ndarray:
    hz = np.fft.rfftfreq(len(clean), 1 / RATE_HZ)[:, None]
    spectrum = np.fft.rfft(clean, axis=0) * ((hz >= band.low_hz) & (hz <= band.high_hz))
    damaged = clean.copy()
    damaged[START:STOP] -= np.fft.irfft(spectrum, len(clean), axis=0)[START:STOP]
    return damaged


def score(clean: np.ndarray, repaired: np.ndarray) -> str:
    heard = slice(START - RATE_HZ // 2, STOP + RATE_HZ // 2)
    mos = zimtohrli.mos_from_signals(clean[heard, 0], repaired[heard, 0])
    return f"{mos:.2f} / {ratio_db(clean[START:STOP], (clean - repaired)[START:STOP]):.0f}"


def main() -> None:
    print("| Loop | Lost | Damaged | Plain PLCA | Plain REPET, hop 512 | Hop 128 | `plca` | `repet` |")
    print("|---" * 8 + "|")
    for name, clean, period, (low_hz, high_hz) in loops():
        for label, limits in (
            ("all", {}),
            (f"{low_hz:.0f}-{high_hz:.0f} Hz", {"low_hz": low_hz, "high_hz": high_hz}),
        ):
            band, gap = Band(START, STOP, **limits), {"start_sample": START, "end_sample": STOP, **limits}
            damaged = without(clean, band)
            repairs = [
                damaged,
                plca_with_true_phase(clean, band),
                *(plain_repet(damaged, band, period, Stft(2 * hop, hop)) for hop in (512, 128)),
                *(repair_array(damaged, RATE_HZ, [gap], engine=engine)[0] for engine in ("plca", "repet")),
            ]
            print(f"| {name} | {label} | {' | '.join(score(clean, each) for each in repairs)} |", flush=True)


if __name__ == "__main__":
    main()
