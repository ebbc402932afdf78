"""Turn the models' log odds into candidates, each with the span that its noise lasts."""

from collections.abc import Iterator

import numpy as np

from gapfill_cli.damage.classifying import LONGEST_IN_DIALOGUE_S
from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.dialogue.mouth_clicks import find_mouth_clicks
from gapfill_cli.detection.features.stats import true_spans
from gapfill_cli.dsp.dialogue.band_mask import Spectra
from gapfill_cli.dsp.dialogue.beeps import separate_partial
from gapfill_cli.dsp.dialogue.plosives import plosive_log_odds
from gapfill_cli.dsp.dialogue.tones import find_tones

_SHORTEST_BLOCK_S = 0.25
_DOUBTFUL_LOG_ODDS = -1.0
_PLOSIVE_SLICES = 4  # its log odds are the mean of this many of its likeliest slices
_PLOSIVE_MARGIN_SLICES = 2, 3  # before it and after it
_BEEP_MARGIN_SLICES = 3, 8
_BEEP_REACH_SLICES = 20, 80  # how far from a steady tone its beep is followed, back and on
_HIDDEN_SLICES = 12  # the voice may hide a beep's echo for this long

_Found = Iterator[tuple[int, int, float]]  # a start, a stop and the log odds


def find_noises(block: ChannelBlock, damaged: np.ndarray) -> Iterator[Candidate]:
    """Yield one channel's candidates. `damaged` marks the samples that other detectors account for."""
    if len(block) < _SHORTEST_BLOCK_S * block.rate_hz:
        return
    bias, reach = block.settings.log_odds_bias, block.frames(2)
    clicks = [each for each in block.detections if each.kind is Kind.CLICK]
    lost = damaged.copy()
    for click in clicks:
        lost[click.start : click.stop] = False
    spectra, least = Spectra(block.samples, block.rate_hz), _DOUBTFUL_LOG_ODDS - bias
    for kind, found in (
        (Kind.MOUTH_CLICK, find_mouth_clicks(block.samples, block.rate_hz, -bias)),  # too many to list doubts
        (Kind.PLOSIVE, _plosives(spectra, least)),
        (Kind.BEEP, _beeps(spectra, least)),
    ):
        for start, stop, log_odds in found:
            # The edges of a dropout click and thud, but they belong to the dropout.
            before, after = slice(max(0, start - reach), max(1, start)), slice(stop, stop + reach)
            if kind is not Kind.BEEP and lost[before.start : after.stop].any():
                continue
            if kind is Kind.MOUTH_CLICK and block.samples[before].any() != block.samples[after].any():
                continue  # an edit, or a noise gate
            if stop - start <= LONGEST_IN_DIALOGUE_S[kind] * block.rate_hz:
                # Filling the loudest samples of a mouth click would leave its ring.
                inside = (each for each in clicks if start <= each.start and each.stop <= stop)
                replaces = tuple(inside) if kind is Kind.MOUTH_CLICK else ()
                yield Candidate(start, stop, kind, {"log_odds": log_odds + bias}, replaces=replaces)


def _plosives(spectra: Spectra, least: float) -> _Found:
    log_odds = plosive_log_odds(spectra)
    before, after = _PLOSIVE_MARGIN_SLICES
    for first, last in zip(*true_spans(log_odds > min(least, _DOUBTFUL_LOG_ODDS), bridge=before + after)):
        first, last = max(0, first - before), last + after
        if (likeliest := float(np.sort(log_odds[first:last])[-_PLOSIVE_SLICES:].mean())) > least:
            yield first * spectra.hop, last * spectra.hop, likeliest


def _beeps(spectra: Spectra, least: float) -> _Found:
    """Follow each likely tone, with the mask's model, to the start of its beep and the end of its echo."""
    tones, total = find_tones(spectra), len(spectra.values)
    log_odds, best = tones.log_odds(), np.full(total, -np.inf)
    for tone in np.argsort(-log_odds, kind="stable")[: np.count_nonzero(log_odds > least)]:
        start, stop = tones.starts[tone], tones.stops[tone]
        if np.isfinite(best[start:stop]).all():  # another partial of a beep that is known
            continue
        near = slice(max(0, start - _BEEP_REACH_SLICES[0]), min(total, stop + _BEEP_REACH_SLICES[1]))
        is_present = separate_partial(spectra, near, round(tones.bins[tone])).log_odds > 0
        for first, last in near.start + np.column_stack(true_spans(is_present, _HIDDEN_SLICES)):
            if first < stop and last > start:
                span = best[max(0, first - _BEEP_MARGIN_SLICES[0]) : last + _BEEP_MARGIN_SLICES[1]]
                np.maximum(span, log_odds[tone], out=span)
    for first, last in zip(*true_spans(np.isfinite(best))):
        if last - first < total:  # otherwise it is a whine or a test tone
            yield first * spectra.hop, last * spectra.hop, float(best[first:last].max())
