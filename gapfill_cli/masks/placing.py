"""Fit gaps as written to a recording: apply defaults and padding, clamp, and refuse what cannot fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gapfill_cli import limits
from gapfill_cli.damage.classifying import LONGEST_THUMP_S, MAX_PAD_S, THUMP_HZ, kind_by_shape
from gapfill_cli.damage.gap import Gap
from gapfill_cli.damage.kind import Kind
from gapfill_cli.damage.packed_ticks import PackedTicks
from gapfill_cli.dsp.source import Source
from gapfill_cli.dsp.spectral.regions import Band, Polygon, Region
from gapfill_cli.errors import GapfillError
from gapfill_cli.masks.wording import counted


@dataclass(frozen=True)
class Placer:
    """`channels` (from 0) and `band` serve the gaps that name none; `pad` is in frames."""

    source: Source
    channels: tuple[int, ...] = ()
    band: tuple[float, float] | None = None
    pad: int = 0
    is_length_limited: bool = True  # not for spans that only say where to look
    has_references: bool = False

    @cached_property
    def all_channels(self) -> tuple[int, ...]:
        return tuple(range(self.source.channels))

    def place(self, gap: Gap) -> Gap | None:
        """Return the gap inside the recording, with its kind, or None if it has no length."""
        self.check_channels(gap.channels)
        if gap.kind.action != gap.action:  # before padding, which would make a pop as long as a dip
            gap = replace(gap, kind=kind_by_shape(gap, self.source.rate_hz))
        if gap.kind in MAX_PAD_S and self.pad > (max_pad := round(MAX_PAD_S[gap.kind] * self.source.rate_hz)):
            return replace(self, pad=max_pad).place(gap)
        if self._fits_as_it_is(gap):
            return gap if gap.channels else replace(gap, channels=self._default_channels)
        if gap.action == "keep":
            return self._place_keep(gap)
        if gap.action in ("insert", "cut"):
            return self._place_edit(gap)
        if gap.action == "restore" and gap.regions and gap.kind is not Kind.THUMP:
            raise GapfillError(
                "'restore' measures the loss in each band itself, so it takes no band, "
                f"except for a thump: from 0 to {THUMP_HZ:g} Hz or less, for at most {LONGEST_THUMP_S:g} s."
            )
        if gap.ticks is not None and self.pad:
            gap = replace(gap, ticks=PackedTicks.of(gap.ticks.spans + np.array([-self.pad, self.pad])))
        if gap.start == gap.stop and not self.pad:
            return None
        self._check_inside(gap.start, gap.stop)
        start, stop = self._padded(gap.start, gap.stop)
        band = self.band if gap.action in ("fill", "attenuate") and gap.ticks is None else None
        regions = gap.regions or ((Band(gap.start, gap.stop, *band),) if band else ())
        if regions:
            regions = self._place_regions(regions, start, stop)
        if not regions:
            # Attenuation's stage has the same limit, and advice to go with it.
            if not (self.may_recover(gap) or gap.action == "attenuate"):
                self._check_length(stop - start)
            if gap.kind is Kind.THUMP:  # at a very low rate, its band is the whole spectrum
                gap = replace(gap, kind=Kind.DIP)
        return replace(
            gap, start=start, stop=stop, channels=gap.channels or self._default_channels, regions=regions
        )

    def may_recover(self, gap: Gap) -> bool:
        """Tell whether a reference or another channel might cover a gap of any length. The plan checks it."""
        is_partial = len(gap.channels or self._default_channels) < self.source.channels
        return gap.action == "fill" and (self.has_references or is_partial)

    def check_channels(self, channels: tuple[int, ...]) -> None:
        if channels and channels[-1] >= self.source.channels:
            has = counted(self.source.channels, "channel")
            raise GapfillError(f"there is no channel {channels[-1] + 1}: the audio has {has}.")

    @cached_property
    def _default_channels(self) -> tuple[int, ...]:
        return self.channels or self.all_channels

    def _fits_as_it_is(self, gap: Gap) -> bool:
        """A short cut for the plain dropout, of which a mask may hold millions."""
        return (
            not (gap.regions or self.band or self.pad or gap.action != "fill")
            and 0 <= gap.start < gap.stop <= self.source.frames
            and gap.stop - gap.start <= limits.MAX_GAP_S * self.source.rate_hz
        )

    def _place_keep(self, gap: Gap) -> Gap | None:
        """Whole samples are protected, whatever band is named, and no flag narrows or widens that."""
        if gap.start == gap.stop:
            return None
        self._check_inside(gap.start, min(gap.stop, max(gap.start + 1, self.source.frames)))
        start, stop = max(gap.start, 0), min(gap.stop, self.source.frames)
        return Gap(
            start, stop, gap.channels or self.all_channels, action="keep", label=gap.label, kind=gap.kind
        )

    def _place_edit(self, gap: Gap) -> Gap | None:
        if gap.regions or gap.channels not in ((), self.all_channels):
            raise GapfillError(f"'{gap.action}' moves all that follows, so it takes no channels or band.")
        if gap.start == gap.stop:
            return None
        start = max(gap.start, 0)
        if gap.action == "cut":
            self._check_inside(gap.start, gap.stop)
            return replace(
                gap, start=start, stop=min(gap.stop, self.source.frames), channels=self.all_channels
            )
        if start > self.source.frames:
            raise self._outside("starts", start)
        if not self.has_references:
            self._check_length(gap.stop - gap.start)
        return replace(gap, start=start, stop=start + gap.stop - gap.start, channels=self.all_channels)

    def _place_regions(self, regions: tuple[Region, ...], start: int, stop: int) -> tuple[Region, ...]:
        nyquist_hz = self.source.rate_hz / 2
        placed: list[Region] = []
        for region in regions:
            if isinstance(region, Polygon):
                lowest_hz = min(hz for _, hz in region.points)
                if region.start < -self.source.frames or region.stop > 2 * self.source.frames:
                    raise GapfillError("the polygon reaches far outside the audio. Its times are seconds.")
                placed.append(self._widened(region))
            else:
                lowest_hz = region.low_hz
                first, last = self._padded(region.start, region.stop)
                if lowest_hz <= 0 and region.high_hz >= nyquist_hz and (first, last) == (start, stop):
                    return ()
                placed.append(replace(region, start=first, stop=last))
            if lowest_hz >= nyquist_hz:
                raise GapfillError(
                    f"the band starts at {lowest_hz:g} Hz but the audio only reaches {nyquist_hz:g} Hz."
                )
            if region.stop + self.pad <= start or region.start - self.pad >= stop:
                raise GapfillError("a region lies outside the gap's start and end.")
        return tuple(placed)

    def _widened(self, polygon: Polygon) -> Polygon:
        doubled_middle = polygon.start + polygon.stop
        return Polygon(
            tuple(
                (frame + self.pad * ((2 * frame > doubled_middle) - (2 * frame < doubled_middle)), hz)
                for frame, hz in polygon.points
            )
        )

    def _padded(self, start: int, stop: int) -> tuple[int, int]:
        return max(start - self.pad, 0), min(stop + self.pad, self.source.frames)

    def _check_inside(self, start: int, stop: int) -> None:
        frames, rate_hz = self.source.frames, self.source.rate_hz
        if start > frames or start == frames < stop:
            raise self._outside("starts", start)
        # Editors round to milliseconds, so a selection that runs to the very end may seem to pass it.
        if stop > frames and stop != round(math.ceil(frames * 1000 / rate_hz) / 1000 * rate_hz):
            raise self._outside("ends", stop)
        if stop < 0 or start < stop == 0:
            raise GapfillError("the gap ends before the audio starts.")

    def _outside(self, verb: str, frame: int) -> GapfillError:
        rate_hz, frames = self.source.rate_hz, self.source.frames
        return GapfillError(
            f"the gap {verb} at {frame / rate_hz:.3f} s, past the end of the audio "
            f"({frames / rate_hz:.3f} s, {frames} samples). Check the times and their unit."
        )

    def _check_length(self, frames: int) -> None:
        if self.is_length_limited and frames > limits.MAX_GAP_S * self.source.rate_hz:
            raise GapfillError(
                f"the gap is {frames / self.source.rate_hz:.1f} s long, "
                f"over the limit of {limits.MAX_GAP_S:g} s."
            )
