"""Tell from a few excerpts whether a recording is speech with mouth clicks, plosives or beeps."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gapfill_cli.choice.speech import speech_probability
from gapfill_cli.damage.classifying import LOWEST_DIALOGUE_RATE_HZ
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import dialogue
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.result import Hint
from gapfill_cli.detection.settings import DetectSettings
from gapfill_cli.dsp.excerpt import Excerpt
from gapfill_cli.dsp.source import Source, read_numbers
from gapfill_cli.dsp.spans import covered_by
from gapfill_cli.dsp.threads import one_blas_thread
from gapfill_cli.masks.times import format_time

_EXCERPT_S, _SHORTEST_S = 6.0, 2.0
_FEWEST_EXCERPTS, _S_PER_EXCERPT = 2, 240.0
_SURE_LOG_ODDS = 2.2  # a probability of 0.9
_FEWEST = {Kind.MOUTH_CLICK: 3, Kind.PLOSIVE: 1, Kind.BEEP: 1}  # in one excerpt


def dialogue_hints(source: Source, settings: DetectSettings, gaps: Sequence[Gap]) -> list[str]:
    """Return a hint that names the preset `dialogue`, if this run leaves its noises in speech.

    Each excerpt's loudest channel is searched, clear of the `gaps` that are repaired anyway.
    """
    rate_hz, length = source.rate_hz, min(source.frames, round(_EXCERPT_S * source.rate_hz))
    if (
        settings.dialogue
        or settings.crackle
        or rate_hz < LOWEST_DIALOGUE_RATE_HZ
        or length < _SHORTEST_S * rate_hz
    ):
        return []
    count = min(-(-source.frames // length), _FEWEST_EXCERPTS + int(source.frames / rate_hz / _S_PER_EXCERPT))
    repaired = np.array([(gap.start, gap.stop) for gap in gaps if gap.action != "keep"], int).reshape(-1, 2)
    first_at: dict[Kind, int] = {}
    for number in range(count):
        start = min(max(0, int((number + 0.5) / count * source.frames) - length // 2), source.frames - length)
        audio = read_numbers(source, start, start + length)
        block = ChannelBlock(audio[:, np.argmax(np.einsum("fc,fc->c", audio, audio))], rate_hz)
        starts, damaged = defaultdict(list), covered_by(repaired - start, length)
        with one_blas_thread():
            if _is_speech(block, damaged):
                for each in dialogue.find(block, damaged[None]):
                    if each.features["log_odds"] > _SURE_LOG_ODDS:
                        starts[each.kind].append(start + max(0, each.start))
        first_at = {kind: at[0] for kind, at in starts.items() if len(at) >= _FEWEST[kind]} | first_at
    if not first_at:
        return []
    places = ", ".join(f"a {kind.label} at {format_time(at, rate_hz)}" for kind, at in first_at.items())
    return [Hint(f"Noises in the speech are left, such as {places}. To remove them, add --preset dialogue.")]


def _is_speech(block: ChannelBlock, damaged: np.ndarray) -> bool:
    middle = len(block) // 2
    excerpt = Excerpt((block.samples * ~damaged)[:, None], damaged, middle, middle, block.rate_hz)
    return block.has_signal and (speech_probability(excerpt) or 0) > 0.5
