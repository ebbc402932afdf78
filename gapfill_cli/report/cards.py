"""The page's cards: the gaps that are shown in full, with plots, audio clips and candidate fills."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from gapfill_cli.audio.aligned import Difference
from gapfill_cli.damage.use import GapOverride
from gapfill_cli.dsp.source import Source
from gapfill_cli.masks.use import entry_of_use
from gapfill_cli.repair.alternatives import Alternative, Alternatives
from gapfill_cli.repair.api import Progress
from gapfill_cli.repair.result import GapResult, Repair
from gapfill_cli.repair.timeline import splices_of
from gapfill_cli.report import clips
from gapfill_cli.report.clips import GapView
from gapfill_cli.report.plots import GapPlotter, SharedFigure

_MEDIA_BUDGET_BYTES = 5 * 2**20  # not counting the candidates of --compare


class FillMedia(NamedTuple):
    """One fill of a gap, with its plot and clips in base64. `use` is None for the fill that was written."""

    result: GapResult
    use: GapOverride | None
    plot: str
    clip: str
    difference: str


class GapCard(NamedTuple):
    """One gap in full. `plot` and `clip` show the input, and `player` is the layout for player.js."""

    result: GapResult
    plot: str
    clip: str
    player: dict[str, Any]
    takes: list[FillMedia]


class CardBuilder:
    """Makes cards from the input, `before`, and the output, `after`, which is None in a dry run."""

    def __init__(self, repair: Repair, before: Source, after: Source | None) -> None:
        self._before, self._after, self._figure = before, after, SharedFigure()
        self._splices = splices_of([result.gap for result in repair.gaps], before)
        self._difference = after and Difference(before, after, self._splices)

    def cards(
        self, results: Sequence[GapResult], alternatives: Alternatives | None, progress: Progress
    ) -> list[GapCard]:
        """Return cards for the first `results`, until their media exceed the page's size budget."""
        cards: list[GapCard] = []
        media_bytes = 0
        for result in results:
            progress("drawing", len(cards), len(results))
            cards.append(card := self._card(result))
            media = [card.plot, card.clip, *(text for take in card.takes for text in take[2:])]
            media_bytes += sum(map(len, media)) * 3 // 4  # before base64
            if media_bytes > _MEDIA_BUDGET_BYTES:
                break
        if alternatives:
            found = alternatives.candidates(results[: len(cards)], partial(progress, "trying other fills"))
            for done, (card, candidates) in enumerate(zip(cards, found)):
                progress("drawing other fills", done, len(cards))
                card.takes.extend(self._candidate_media(card.result, candidates))
                card.player["uses"] = [take.use and entry_of_use(take.use) for take in card.takes]
                card.player["actions"] = [take.result.gap.action for take in card.takes]
        return cards

    def _card(self, result: GapResult) -> GapCard:
        views, channels, plotter, gain = self._load(result)
        before = views[0]
        first, last = before.origin, before.origin + len(before.audio)
        player = {
            "rate_hz": clips.playable_rate_hz(before.rate_hz),
            "origin": first,
            "channels": [channel + 1 for channel in channels],
            "pictured": [frame - first for frame in plotter.spectrum_span(before)],
            # With no insert or cut in the clips, the player can mix in the decisions on nearby gaps.
            "aligned": not any(s.start <= last and s.start + s.removed >= first for s in self._splices),
            "uses": [None],
        }
        card = GapCard(result, *_encode_media(plotter, gain, before), player, [])
        if self._after is not None:
            media = _encode_media(plotter, gain, views[1])
            card.takes.append(FillMedia(result, None, *media, _clip(self._difference_view(result), gain)))
        return card

    def _candidate_media(self, result: GapResult, candidates: list[Alternative]) -> Iterator[FillMedia]:
        if not candidates:
            return
        views, channels, plotter, gain = self._load(result)
        difference = self._difference_view(result)
        for use, candidate, samples in candidates:
            view = clips.with_fill(views[1], channels, result.gap.channels, samples)
            if result.gap.action != "insert":
                difference.gap_audio[:] = views[0].gap_audio - view.gap_audio
            yield FillMedia(candidate, use, *_encode_media(plotter, gain, view), _clip(difference, gain))

    def _difference_view(self, result: GapResult) -> GapView:
        assert self._difference
        return clips.read_views(result, self._difference, None)[0]

    def _load(self, result: GapResult) -> tuple[list[GapView], list[int], GapPlotter, float]:
        """Return a gap's views, the channels in them, their plotter and their playback gain."""
        views = clips.read_views(result, self._before, self._after)
        channels = clips.channels_played(result, self._before.channels)
        plotter = GapPlotter(views, result.gap, channels.index(result.gap.channels[0]), self._figure)
        return views, channels, plotter, clips.playback_gain(views)


def _encode_media(plotter: GapPlotter, gain: float, view: GapView) -> tuple[str, str]:
    return b64encode(plotter.plot(view)).decode(), _clip(view, gain)


def _clip(view: GapView, gain: float) -> str:
    return b64encode(clips.encode_flac(view, gain)).decode()
