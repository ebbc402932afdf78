"""How far a fill is from the lost audio, in four ways. Audio is (gaps, frames), with margins."""

from functools import cache

import numpy as np
import torch

from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.sinusoidal.assignment import erb_number

_BANDS_AN_ERB = 2
_AUDIBLE_DB = 60.0  # below the loudest band
_STRUCTURE_CELLS = (6, 3)  # slices, bands
# Fitted to Zimtohrli's distances for six drafts of each of 145 gaps in the corpus.
_LEVEL_WEIGHT, _STRUCTURE_WEIGHT = 0.47, 3.3
_ROUGHNESS_WINDOWS_S = (0.006, 0.046)


def sdr_db(true: torch.Tensor, fill: torch.Tensor, span: slice) -> torch.Tensor:
    energy = true[:, span].square().sum(1) + 1e-9
    return -10 * torch.log10((true - fill)[:, span].square().sum(1) / energy + 1e-5)


def level_error_db(true: torch.Tensor, fill: torch.Tensor, span: slice) -> torch.Tensor:
    """Return the error of the level in the middle half of the gap."""
    quarter = (span.stop - span.start) // 4
    ours, theirs = (
        each[:, span.start + quarter : span.stop - quarter].square().mean(1) for each in (fill, true)
    )
    floor = 1e-4 * true.square().mean(1) + 1e-12
    return 10 * torch.log10((ours + floor) / (theirs + floor)).abs()


def mos_shortfall(true: torch.Tensor, fill: torch.Tensor, span: slice, rate_hz: int) -> torch.Tensor:
    """Estimate how far the listener score is below 5, in a way that has a gradient.

    Spectrograms on the ERB scale are compared by level in bels and by local structure, as in SSIM. The bass
    has a long window and the treble a short one.
    """
    hop = round(0.01 * rate_hz)
    reach = slice(span.start - 4 * hop, span.stop + 4 * hop)

    def bands(audio: torch.Tensor) -> torch.Tensor:
        parts = []
        for window_s, low_hz, high_hz in ((0.06, 30, 700), (0.024, 700, 16_000)):
            size = 2 * fast_length(round(window_s * rate_hz / 2))
            parts.append(_power(audio, reach, size, hop) @ _erb_filters(size, rate_hz, low_hz, high_hz))
        return torch.cat(parts, 2)

    ours, theirs = bands(fill), bands(true)
    floor = 10 ** (-_AUDIBLE_DB / 10) * theirs.mean(1, keepdim=True).amax(2, keepdim=True) + 1e-14
    ours, theirs = torch.log10(ours + floor), torch.log10(theirs + floor)
    level, structure = _compared(ours, theirs)
    heard_s = 1 + (span.stop - span.start) / rate_hz
    return -4 * torch.expm1(-(_LEVEL_WEIGHT * level + _STRUCTURE_WEIGHT * structure) / heard_s)


def _compared(ours: torch.Tensor, theirs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the errors of level and of structure, summed over time in seconds."""
    level = ((ours - theirs).square() + 0.01).sqrt() - 0.1
    ours, theirs = (each - theirs.mean(1, keepdim=True).mean(2, keepdim=True) for each in (ours, theirs))
    moments = torch.stack([ours, theirs, ours.square(), theirs.square(), ours * theirs], 1)
    in_time, in_frequency = map(_moving_mean, moments.shape[2:], _STRUCTURE_CELLS)
    a, b, aa, bb, ab = (in_time[::2] @ moments @ in_frequency.T).unbind(1)
    spread = (((aa - a * a).clamp(min=0) + 1e-4) * ((bb - b * b).clamp(min=0) + 1e-4)).sqrt()
    structure = 1 - (ab - a * b + 0.02) / (spread + 0.02)
    return 0.01 * level.mean(2).sum(1), 0.02 * structure.mean(2).sum(1)


def roughness_error_db(true: torch.Tensor, fill: torch.Tensor, span: slice, rate_hz: int) -> torch.Tensor:
    """Compare how much the spectrograms fluctuate, scale by scale. A smeared fill fluctuates too little."""
    errors = []
    for window_s in _ROUGHNESS_WINDOWS_S:
        size = 2 * fast_length(round(0.95 * window_s * rate_hz / 2))
        bins = slice(max(1, round(60 * size / rate_hz)), round(min(8000, 0.45 * rate_hz) * size / rate_hz))
        ours, theirs = (_power(each, span, size, size // 4)[:, :, bins] for each in (fill, true))
        floor = 1e-6 * theirs.mean((1, 2), keepdim=True) + 1e-14
        ours, theirs = (_fluctuations_db(10 * torch.log10(each + floor)) for each in (ours, theirs))
        errors.append(20 * torch.log10(ours / theirs))
    return (torch.cat(errors, 1).square().mean(1) + 0.01).sqrt()


def _fluctuations_db(levels: torch.Tensor) -> torch.Tensor:
    """Return the RMS step between successive slices, for ever coarser cells, and between bins."""
    steps = [levels.diff(dim=2).square().mean((1, 2))]
    for bins in (1, 8, 48):
        cells = _pooled(levels, min(bins, levels.shape[2]), 2)
        for _ in range(5):
            if cells.shape[1] > 1:
                steps.append(cells.diff(dim=1).square().mean((1, 2)))
                cells = _pooled(cells, 2, 1)
    return (torch.stack(steps, 1) + 1e-4).sqrt() + 0.3


def _pooled(cells: torch.Tensor, size: int, axis: int) -> torch.Tensor:
    count = cells.shape[axis] // size
    return cells.narrow(axis, 0, count * size).unflatten(axis, (count, size)).mean(axis + 1)


def _power(audio: torch.Tensor, centres: slice, size: int, hop: int) -> torch.Tensor:
    first = centres.start - size // 2
    slices = audio[:, first : first + size + centres.stop - centres.start].unfold(1, size, hop)
    return _PowerSpectrum.apply(slices * _window(size))


class _PowerSpectrum(torch.autograd.Function):
    """The squared magnitude of the real FFT, for an even size. PyTorch's own gradient is far slower."""

    @staticmethod
    def forward(context, slices: torch.Tensor) -> torch.Tensor:
        context.spectra = torch.fft.rfft(slices)
        return context.spectra.real.square() + context.spectra.imag.square()

    @staticmethod
    def backward(context, gradient: torch.Tensor) -> torch.Tensor:
        weighted = context.spectra * gradient
        weighted[..., [0, -1]] *= 2  # the inverse counts every other bin twice
        return torch.fft.irfft(weighted, norm="forward")


@cache
def _moving_mean(count: int, size: int) -> torch.Tensor:
    return torch.ones(count - size + 1, count).triu().tril(size - 1) / size


@cache
def _window(size: int) -> torch.Tensor:
    return torch.hann_window(size) / size


@cache
def _erb_filters(size: int, rate_hz: int, low_hz: float, high_hz: float) -> torch.Tensor:
    """Return (bins, bands) filters about an ERB wide, with the broad skirts that let a loud band mask."""
    numbers = erb_number(np.fft.rfftfreq(size, 1 / rate_hz))
    centres = np.arange(*erb_number(np.array([low_hz, min(high_hz, 0.48 * rate_hz)])), 1 / _BANDS_AN_ERB)
    return torch.tensor((1 + ((numbers[:, None] - centres) / 0.8) ** 2) ** -3.0, dtype=torch.float32)
