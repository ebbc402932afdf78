"""What the blend's network sees of each cell. All are ratios or frequencies, so level and rate do not matter.

A feature's name lists the drafts that it needs, and it is 0 where one of them is missing.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.filters import running_mean
from gapfill_cli.dsp.spans import intact_between
from gapfill_cli.dsp.spectral.spectrogram import Bands, power_of
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.engines.hybrid.drafts import NAMES, Drafts, rehearsal_rate_hz

_WINDOW_S, _OVERLAP = 0.035, 3
_RELATIVE_BANDWIDTH = 0.1
_MARGIN_SLICES = 6
_FLOOR = 1e-9  # of the loudest band's power
_COMPARED = ("ar_mean", "sines_mean", "forward", "backward", "mosaic", "regression")
_SIDES = ("before", "after")
# The margins in which a draft holds a guess.
_GUESSED = {
    "before": ("backward", "mosaic", "expected", "regression"),
    "after": ("forward", "mosaic", "expected", "regression"),
}


class Grid(NamedTuple):
    """The cells of the blend. Its slices reach one hop past each edge of the gap."""

    stft: Stft
    bands: Bands
    bands_hz: np.ndarray
    centres: np.ndarray  # as frames of the drafts

    @classmethod
    def over(cls, span: slice, rate_hz: float) -> "Grid":
        stft = Stft.lasting(_WINDOW_S, rate_hz, _OVERLAP)
        hz, hop = stft.frequencies_hz(rate_hz), stft.hop_samples
        bands = Bands.widening(len(hz), _RELATIVE_BANDWIDTH)
        return cls(
            stft, bands, bands.mean(hz), span.start - hop + stft.centres(span.stop - span.start + 2 * hop)
        )

    def spectra(self, drafts: Drafts, centres: np.ndarray) -> np.ndarray:
        """Return the (NAMES, channels, centres, bins) spectra of the drafts. A missing one is silent."""
        shape = len(NAMES), drafts.context.shape[1], len(centres), self.bands.edges[-1]
        spectra = np.zeros(shape, np.complex64)
        for name, audio in drafts.audio.items():
            spectra[NAMES.index(name)] = self.stft.at(audio, centres, np.float32)
        return spectra

    def cross_powers(self, drafts: Drafts) -> np.ndarray:
        """Return the (slices, bands, NAMES, NAMES) real cross-powers of the drafts."""
        powers = np.zeros((len(self.centres), len(self.bands_hz), len(NAMES), len(NAMES)), np.float32)
        for block in self.stft.blocks(len(self.centres), drafts.context.shape[1]):
            by_bin = np.ascontiguousarray(self.spectra(drafts, self.centres[block]).transpose(2, 0, 3, 1))
            for band, (first, stop) in enumerate(zip(self.bands.edges, self.bands.edges[1:])):
                parts = by_bin[:, :, first:stop].reshape(len(by_bin), len(NAMES), -1).view(np.float32)
                powers[block, band] = 2 * parts @ parts.swapaxes(1, 2) / parts.shape[2]
        return powers


def cell_features(drafts: Drafts, grid: Grid, cross_powers: np.ndarray) -> dict[str, np.ndarray]:
    """Return each feature as (slices, bands), in the network's order."""
    return {
        name: np.broadcast_to(np.float32(value), cross_powers.shape[:2])
        * all(word in drafts.audio for word in name.split() if word in NAMES)
        for name, value in _features(drafts, grid, cross_powers)
    }


def _features(drafts: Drafts, grid: Grid, cross: np.ndarray) -> Iterator[tuple[str, np.ndarray | float]]:
    stft, span, rate_hz = grid.stft, drafts.span, drafts.rate_hz
    half = stft.window_samples // 2
    offsets = half + stft.hop_samples * np.arange(_MARGIN_SLICES)
    margins = dict(zip(_SIDES, (span.start - offsets, span.stop + offsets)))
    intact = {side: intact_between(~drafts.intact, at - half, at + half) for side, at in margins.items()}
    recorded = {side: stft.at(drafts.context, at, np.float32) for side, at in margins.items()}
    beside = {side: grid.bands.mean(power_of(spectra)) for side, spectra in recorded.items()}
    power = dict(zip(NAMES, np.einsum("sbnn->nsb", cross)))
    fill_peak = power["ar" if "ar" in drafts.audio else "sines"].max()
    floor = _FLOOR * max(fill_peak, *(each.max() for each in beside.values())) + 1e-18

    def level(powers: np.ndarray) -> np.ndarray:
        return np.log10(powers + floor)

    # Levels are relative to a line between the two edges. At an end of the recording there is only one.
    present = {side: bool(drafts.intact[at].any()) for side, at in margins.items()}
    edges = [
        level(beside[side][:3].mean(axis=0)) for side in _SIDES if present[side] or not any(present.values())
    ]
    position = ((grid.centres - span.start) / (span.stop - span.start)).clip(0, 1)[:, None]
    line = edges[0] + position * (edges[-1] - edges[0])
    yield "step", edges[-1] - edges[0]
    yield "salience", line - line.max()
    yield "prominence", line - running_mean(line, 5, 1)
    # Interpolating the fourth root of power gives a natural decay. What swells above it is smeared in.
    yield (
        "decay",
        4 * np.log10(1 - position + position * 10 ** ((edges[-1] - edges[0]) / 4)) + edges[0] - line,
    )
    yield "frequency", np.log(grid.bands_hz.clip(15, 20_000))
    yield "position", position
    yield "length", np.log(np.clip((span.stop - span.start) / rate_hz, 0.005, 1.5))
    yield "pitch_contour sines", drafts.pitch_error_cents is not None
    yield "pitch_error sines", np.log1p(min(100, drafts.pitch_error_cents or 0))
    for side, frames in zip(_SIDES, (grid.centres - span.start, span.stop - grid.centres)):
        yield f"distance {side}", np.log((frames / rate_hz).clip(-0.01, 1) + 0.02)[:, None]
        yield f"intact {side}", intact[side].mean()
        yield f"edge {side}", present[side] * (level(beside[side][0]) - line)
        yield f"margin {side}", present[side] * (level(beside[side].mean(axis=0)) - line)
        yield f"fluctuation {side}", level(beside[side]).std(axis=0)

    for name in NAMES:
        yield f"level {name}", (level(power[name]) - line).clip(-4, 4)
    for name in ("ar", "sines", "forward", "backward", "mosaic"):
        yield f"has {name}", 1.0
    for first, second in (*combinations(_COMPARED, 2), ("ar", "ar_mean"), ("sines", "sines_mean")):
        product, total = cross[..., NAMES.index(first), NAMES.index(second)], power[first] + power[second]
        yield f"difference {first} {second}", _log_error(total - 2 * product, total, floor)

    for side in _SIDES:
        guesses, weight = grid.spectra(drafts, margins[side]), intact[side].astype(np.float32)
        total = weight @ beside[side]
        for name in _GUESSED[side]:
            guess = guesses[NAMES.index(name)]
            if name != "expected":  # it has the mosaic's phases
                error = weight @ grid.bands.mean(power_of(guess - recorded[side]))
                yield f"rehearsal waveform {name} {side}", _log_error(error, total, floor)
            if name != "regression":
                error = np.abs(level(grid.bands.mean(power_of(guess))) - level(beside[side]))
                yield f"rehearsal level {name} {side}", weight @ error.clip(max=3) / _MARGIN_SLICES
        yield f"rehearsal waveform ar {side}", _rehearsed_error(drafts, side, grid.bands_hz)
        yield f"rehearsal has ar {side}", side in drafts.rehearsals


def _rehearsed_error(drafts: Drafts, side: str, bands_hz: np.ndarray) -> np.ndarray | float:
    """Return each band's log relative error in the rehearsal of AR interpolation, or 0 where it had none."""
    if side not in drafts.rehearsals:
        return 0.0
    true, interpolated = drafts.rehearsals[side]
    grid = Grid.over(slice(0, len(true)), rehearsal_rate_hz(drafts.rate_hz))
    signals = np.column_stack([true - interpolated, true]) * np.hanning(len(true) + 2)[1:-1, None] ** 0.5
    error, total = grid.bands.mean(np.square(np.abs(grid.stft.forward(signals))).sum(axis=1))
    return np.interp(bands_hz, grid.bands_hz, _log_error(error, total, _FLOOR * total.max() + 1e-18), right=0)


def _log_error(error: np.ndarray, total: np.ndarray, floor: float) -> np.ndarray:
    return np.log10(((error + floor) / (total + floor)).clip(1e-5, 10))
