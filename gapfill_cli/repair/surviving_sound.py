"""Tell whether a gap that is marked to be filled still holds the recording's own sound.

This only gives advice. What a filled gap holds never influences its fill.
"""

from collections.abc import Sequence
from heapq import nlargest

import numpy as np

from gapfill_cli.damage.gap import Gap
from gapfill_cli.dsp.filters import running_mean
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.spectrogram import power_of, unit_gain
from gapfill_cli.dsp.spectral.stft import Stft
from gapfill_cli.masks.times import format_time
from gapfill_cli.repair.damage_map import DamageMap

_SHORTEST_GAP_S = 0.2
_GAPS_EXAMINED = 4
_SEEN_S = 1.5  # of the gap, and on each side of it
_WINDOW_S = 0.046
_BAND_HZ = (100, 4000)
_ENVELOPE_BINS = 15
_MIN_CORRELATION = 0.35
_MAX_DIP_DB = 15.0  # a deeper one is a dropout, loosely marked


def advice_to_attenuate(gaps: Sequence[Gap], source: Source) -> list[str]:
    """Return a sentence if one of the longest marked gaps would be better attenuated than filled."""
    marked = (gap for gap in gaps if gap.certainty is None and gap.action == "fill")
    for gap in nlargest(_GAPS_EXAMINED, marked, key=lambda gap: gap.stop - gap.start):
        if still_holds_sound(gap, source):
            time = format_time(gap.start, source.rate_hz)
            return [
                f"The recording's own sound seems to go on in the gap at {time}. "
                "To take out a cough or a ring and keep that sound, use --attenuate in place of --gap."
            ]
    return []


def still_holds_sound(gap: Gap, source: Source) -> bool:
    """Tell whether the gap has the partials of the audio beside it, and nowhere falls silent."""
    rate_hz, seen = source.rate_hz, round(_SEEN_S * source.rate_hz)
    if gap.regions or gap.stop - gap.start < _SHORTEST_GAP_S * rate_hz or rate_hz < _BAND_HZ[1]:
        return False
    stft = Stft.lasting(_WINDOW_S, rate_hz, overlap=2)
    band = slice(*np.searchsorted(stft.frequencies_hz(rate_hz), _BAND_HZ))

    def audio_of(start: int, stop: int) -> np.ndarray:
        return DamageMap([]).read(source, max(0, start), min(stop, source.frames))[0][:, gap.channels[:1]]

    skipped = max(0, gap.stop - gap.start - seen) // 2
    parts = [audio_of(gap.start + skipped, gap.stop - skipped)]
    parts += audio_of(gap.start - seen, gap.start), audio_of(gap.stop, gap.stop + seen)
    gain = unit_gain(*parts)
    inside, *sides = (power_of(stft.forward(part * gain))[1:-2, band] + 1e-20 for part in parts)
    if len(beside := np.concatenate(sides)) < len(inside) / 2:
        return False
    if inside.sum(axis=1).min() < np.quantile(beside.sum(axis=1), 0.1) * 10 ** (-_MAX_DIP_DB / 10):
        return False
    ours, theirs = (_fine_structure(each) for each in (inside, beside))
    return ours @ theirs > _MIN_CORRELATION * np.linalg.norm(ours) * np.linalg.norm(theirs) + 1e-9


def _fine_structure(power: np.ndarray) -> np.ndarray:
    """Return the mean log spectrum less its envelope, so that noise of the same colour does not match."""
    spectrum = np.log(power).mean(axis=0)
    return spectrum - running_mean(spectrum, _ENVELOPE_BINS)
