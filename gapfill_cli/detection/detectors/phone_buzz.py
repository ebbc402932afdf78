"""The buzz that a GSM phone induces in a cable: bursts of pulses at 217 Hz, added to the sound.

A voice may hold that pitch too, but its treble does not repeat over tens of periods as a clock's pulses do.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scoring
from gapfill_cli.detection.block import BLOCK_MARGIN_MS, ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.features.stats import TINY_POWER, ratio_db, true_spans
from gapfill_cli.dsp.fourier import fast_length
from gapfill_cli.dsp.interference.phone_buzz import PULSE_HZ, RATE_TOLERANCE

_WINDOW_MS = 70.0
_HARMONICS = np.arange(1, 4)
_MIN_MODULATION = 0.2
_MIN_WINDOWS = 3  # fewer do not show the rate
_MIN_CORRELATION = 0.15
_BRIDGED_MS = 150.0
_MARGIN_MS = 150.0  # loud speech may hide the first and last pulses
_PERIODS_COMPARED = (1, 3, 8, 26)


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    cells = block.energy
    size = block.frames(_WINDOW_MS) // cells.size
    if len(cells.power) < 2 * size:
        return
    # How deeply the treble's envelope is modulated at the pulse rate and its harmonics, in each window.
    hop, turn = size // 2, 2 * np.pi * PULSE_HZ * cells.size / block.rate_hz
    damaged, envelope = damage_mask[block.channel], np.sqrt(cells.diff2_power)
    for start, stop in zip(*true_spans(damaged)):  # other damage would outweigh the pulses
        envelope[max(0, start // cells.size - 1) : stop // cells.size + 2] = 0
    windows = sliding_window_view(envelope, size)[::hop] * np.hanning(size)
    phases = turn * np.arange(size)[:, None] * _HARMONICS
    lines = windows @ np.cos(phases) - 1j * (windows @ np.sin(phases))
    lines /= windows.sum(axis=1, keepdims=True) + TINY_POWER
    modulated = np.abs(lines).mean(axis=1) > _MIN_MODULATION * block.threshold_scale**0.5
    bursts = np.column_stack(true_spans(modulated, block.frames(_BRIDGED_MS) // (hop * cells.size)))
    # The phase advances from one window to the next by just this much, if the rate is right.
    advances = np.pad(lines[1:] * lines[:-1].conj() * np.exp(-1j * turn * hop * _HARMONICS), ((0, 1), (0, 0)))
    sums = np.cumsum(
        np.pad(np.hstack([np.abs(lines), advances.real, advances.imag]), ((1, 0), (0, 0))), axis=0
    )
    measures = (sums[bursts[:, 1]] - sums[bursts[:, 0]]) / np.diff(bursts)
    rate_error = np.angle(measures[:, 3] + 1j * measures[:, 6]) / (turn * hop)
    spans, margin = (bursts * hop + [0, hop]) * cells.size, block.frames(_MARGIN_MS)
    chosen = (np.abs(rate_error) < 1.5 * RATE_TOLERANCE) & (np.diff(bursts)[:, 0] >= _MIN_WINDOWS)
    # A burst in a block's margin may be cut short. The block beside it sees it whole.
    chosen &= (spans[:, 1] > block.frames(BLOCK_MARGIN_MS)) | block.opens_file
    chosen &= (spans[:, 0] < len(block) - block.frames(BLOCK_MARGIN_MS)) | block.closes_file
    for start, stop, features in scoring.screened(
        "phone_buzz", block, damaged, spans[chosen], measures[chosen]
    ):
        features |= _coherence(block, start, stop)
        if features["correlation_at_8"] > _MIN_CORRELATION:  # or else there is no waveform to subtract
            yield Candidate(start - margin, stop + margin, Kind.PHONE_BUZZ, features)


def _coherence(block: ChannelBlock, start: int, stop: int) -> dict[str, float]:
    """Measure the treble's autocorrelation at several numbers of periods, and how peaky it is."""
    treble, period = np.diff(block.diff[start:stop][: block.rate_hz]), block.rate_hz / PULSE_HZ
    size = fast_length(2 * len(treble) + 32 * round(period))
    lags = np.fft.irfft(np.abs(np.fft.rfft(treble, size)) ** 2, size)
    features = {"log2_kurtosis": np.log2(1 + np.mean(treble**4) / (np.mean(treble**2) ** 2 + TINY_POWER**2))}
    # A note repeats as a whole. Under a buzz, other sound goes on.
    x, lag = block.samples[start:stop][: block.rate_hz], round(period)
    features["change_in_a_period_db"] = ratio_db((x[lag:] - x[:-lag]).var(), x.var(), 30)
    features["prediction_gain_db"] = ratio_db(treble.var(), np.diff(treble, 2).var(), 30)
    for count in _PERIODS_COMPARED:
        low, high = (round(count * period * (1 + sign * RATE_TOLERANCE)) + sign for sign in (-1, 1))
        features[f"correlation_at_{count}"] = lags[low : high + 1].max() / (lags[0] + TINY_POWER)
    return features
