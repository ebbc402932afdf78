"""Waveform and spectrogram of a repair, drawn before and after on the same scales."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gapfill_cli.dsp.spectral.regions import Band
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.masks.gap import Gap
from gapfill_cli.report.excerpts import LONGEST_SHOWN_S, View

RANGE_DB = 80
SIZE_PIXELS = (780, 560)

_DPI = 160
_COLUMNS, _ROWS = 400, 260
_WINDOW_S = (0.012, 0.046)  # short enough to show a click, long enough to part a chord
_LEAST_WAVE_MARGIN_S, _LEAST_SPECTRUM_MARGIN_S, _MOST_MARGIN_S = 0.002, 0.15, 0.9
_INK, _MARK, _MARK_ON_DARK = "#28516b", "#e8710a", "#6ff0ff"
_TICKS_KHZ = (0, 0.5, 2, 5, 10, 20, 40, 80)


@style.context("default")  # whatever the user's matplotlibrc says
def pictures(views: Sequence[View], gap: Gap, column: int) -> list[bytes]:
    """Return a WebP image of one column of each view's audio."""
    rate_hz = views[0].rate_hz
    length = min(gap.stop - gap.start, round(LONGEST_SHOWN_S * rate_hz))
    # A click needs a far closer look in the waveform than a spectrogram can give.
    wave_margin, spectrum_margin = (
        round(np.clip(length, least_s * rate_hz, _MOST_MARGIN_S * rate_hz))
        for least_s in (_LEAST_WAVE_MARGIN_S, _LEAST_SPECTRUM_MARGIN_S)
    )
    wave_spans = [(view.start - wave_margin, view.start + length + wave_margin) for view in views]
    spectrum_spans = [(view.start - spectrum_margin, view.start + length + spectrum_margin) for view in views]
    waves = [_samples(view, column, *span) for view, span in zip(views, wave_spans)]
    levels_db = [spectrogram_db(view, column, *span) for view, span in zip(views, spectrum_spans)]
    peaks = [float(np.abs(wave).max()) for wave in waves]
    peak = max(peaks[-1], min(peaks[0], 1.0), 1e-5)  # corrupt floats may run off the scale
    top_db = max(float(levels_db[-1].max()), -60.0)

    images = []
    for view, wave, level_db, wave_span, span in zip(views, waves, levels_db, wave_spans, spectrum_spans):
        figure = Figure((SIZE_PIXELS[0] / _DPI, SIZE_PIXELS[1] / _DPI), _DPI)
        _draw_wave(figure.add_axes((0.12, 0.70, 0.85, 0.27)), view, wave, wave_span, peak)
        axes = figure.add_axes((0.12, 0.09, 0.85, 0.51))
        draw_spectrogram(axes, level_db, span, rate_hz, top_db)
        _mark_hole(axes, view, gap)
        image = io.BytesIO()
        FigureCanvasAgg(figure).print_webp(image, pil_kwargs={"quality": 80, "method": 2})
        images.append(image.getvalue())
    return images


def spectrogram_db(view: View, column: int, start: int, stop: int) -> np.ndarray:
    """Return (rows, columns) dBFS for frames [start, stop), the rows even in the square root of frequency."""
    stft = Stft.lasting(np.clip((stop - start) / view.rate_hz / 20, *_WINDOW_S), view.rate_hz)
    centres = np.linspace(start, stop, _COLUMNS).astype(int) - view.origin
    magnitudes = np.abs(stft.at(view.audio[:, [column]], centres)[0])
    lowest_bins = np.rint(np.linspace(0, 1, _ROWS, endpoint=False) ** 2 * (stft.window_samples // 2))
    rows = np.maximum.reduceat(magnitudes, lowest_bins.astype(int), axis=1).T
    return 20 * np.log10(2 * rows / stft.window.sum() + 1e-9)


def draw_spectrogram(
    axes: Axes, level_db: np.ndarray, span: tuple[int, int], rate_hz: int, top_db: float
) -> None:
    extent = (span[0] / rate_hz, span[1] / rate_hz, 0, np.sqrt(rate_hz / 2))
    axes.imshow(
        level_db, "magma", aspect="auto", origin="lower", extent=extent, vmin=top_db - RANGE_DB, vmax=top_db
    )
    ticks_khz = [khz for khz in _TICKS_KHZ if khz * 1000 <= rate_hz / 2]
    axes.set_yticks(np.sqrt(np.multiply(ticks_khz, 1000)), [f"{khz:g}" for khz in ticks_khz])
    axes.set_ylabel("kHz", fontsize=9)
    axes.set_ylim(extent[2:])
    _time_axis(axes, span, rate_hz)


def _samples(view: View, column: int, start: int, stop: int) -> np.ndarray:
    """Return frames [start, stop) of the view's file, silent beyond its ends."""
    index = np.arange(start, stop) - view.origin
    inside = (index >= 0) & (index < len(view.audio))
    return np.where(inside, view.audio[:, column].take(index, mode="clip"), 0.0)


def _draw_wave(axes: Axes, view: View, wave: np.ndarray, span: tuple[int, int], peak: float) -> None:
    time_s = np.arange(*span) / view.rate_hz
    if len(wave) <= 8 * _COLUMNS:
        axes.plot(time_s, wave, color=_INK, linewidth=0.6)
    else:
        firsts = np.linspace(0, len(wave), 2 * _COLUMNS, endpoint=False).astype(int)
        low, high = np.minimum.reduceat(wave, firsts), np.maximum.reduceat(wave, firsts)
        axes.fill_between(time_s[firsts], low, high, color=_INK, linewidth=0.4)
    edges_s = (view.start - 0.5) / view.rate_hz, (view.stop - 0.5) / view.rate_hz
    axes.axvspan(*edges_s, facecolor=(_MARK, 0.15), edgecolor=_MARK, linewidth=0.8, zorder=3)
    axes.set_ylim(-1.08 * peak, 1.08 * peak)
    axes.set_yticks([-peak, 0, peak], [f"{-peak:.2g}", "0", f"{peak:.2g}"])
    _time_axis(axes, span, view.rate_hz)


def _mark_hole(axes: Axes, view: View, gap: Gap) -> None:
    nyquist_hz = view.rate_hz / 2
    moved = [region.shifted(view.start - gap.start) for region in gap.regions]
    for region in moved or [Band(view.start, view.stop)]:
        if isinstance(region, Band):
            low_hz, high_hz = region.low_hz, min(region.high_hz, nyquist_hz)
            corners = [
                (region.start, low_hz),
                (region.stop, low_hz),
                (region.stop, high_hz),
                (region.start, high_hz),
            ]
        else:
            corners = list(region.points)
        # Straight edges bend on this frequency scale.
        outline = np.concatenate([np.linspace(a, b, 16) for a, b in zip(corners, corners[1:] + corners[:1])])
        axes.plot(
            outline[:, 0] / view.rate_hz, np.sqrt(outline[:, 1]), "--", color=_MARK_ON_DARK, linewidth=0.7
        )


def _time_axis(axes: Axes, span: tuple[int, int], rate_hz: int) -> None:
    axes.set_xlim(span[0] / rate_hz, span[1] / rate_hz)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(lambda seconds, _: f"{round(seconds, 6) + 0:.10g} s")
    axes.tick_params(labelsize=9, length=2)
    for spine in axes.spines.values():
        spine.set_color("#c9ced4")
