"""Blocks that were played again, sample for sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from gapfill_cli.detection.seams import SMOOTH, Seam
from gapfill_cli.detection.strip import Finding, Strip, distinct, rms
from gapfill_cli.detection.tones import shared_period

_SHORTEST_FRAMES = 48
# Audio buffers are shorter than this; musical loops are longer.
_LONGEST_MS = 200.0
_LONGEST_AT_LOW_RATES_FRAMES = 2048
_MOST_SMOOTH_COPIES = 2
_FINGERPRINT = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])
_CHANCE_FRAMES = 8
_CACHED_FRAMES = 2**15


def find_repeats(strip: Strip, all_tracks: Sequence[Strip]) -> list[Finding]:
    """Return the extra copies: a "stutter" was pushed in, a "repeat" took the place of other audio."""
    found = []
    for start, stop, lag in _copies(strip):
        spare = (stop - start) % lag
        if spare > max(_CHANCE_FRAMES, lag // 16) or strip.claimed[start - lag : stop].any():
            continue
        stop -= spare
        if not _is_rich(strip, strip.samples[start : start + lag]) or _starts_with_an_attack(
            strip, start - lag
        ):
            continue
        if _may_be_a_skip(strip, start, stop, lag):
            continue
        label = _judge(strip, start, stop, lag)
        shared = _shared_start(all_tracks, start, stop, lag, spare) if label == "stutter" else None
        if shared is not None:
            for other in all_tracks:
                stutter = other.claim(shared, shared + stop - start, "stutter")
            found.append(stutter)
        elif label:
            found.append(strip.claim(start, stop, "repeat"))
    return found


def _may_be_a_skip(strip: Strip, start: int, stop: int, lag: int) -> bool:
    """A digital tone repeats itself, so any skip in it makes a copy. Believe only a buffer's length."""
    if lag.bit_count() == 1 or lag * 200 % strip.rate_hz == 0:
        return False
    side = min(strip.frames(100), start - 8, len(strip) - stop - 8)
    before, after = (start - 8 - side, start - 8), (stop + 8, stop + 8 + side)
    return side > strip.frames(12) and shared_period(strip, before, after) is not None


def _judge(strip: Strip, start: int, stop: int, lag: int) -> str | None:
    """Name the damage by the joins into the original, between the copies, and out of the last one."""
    entry, seam, exit_ = (
        Seam(strip, edge, edge).roughness(edge, edge)[0] for edge in (start - lag, start, stop)
    )
    copies = (stop - start) // lag
    seam_clicks = seam > 2 * SMOOTH
    rough = max(2 * SMOOTH, seam / 50)
    # A sampled sound starts afresh at its first copy, and a tone has many copies and no seam.
    if entry > rough or (
        not seam_clicks and (copies > _MOST_SMOOTH_COPIES or _is_tone(strip, start, stop, lag))
    ):
        return None
    # A loop runs from one end to the other; a stutter at an end of the file has other audio beside it.
    if np.isnan(entry) and (copies > 1 or not strip.opens_file or not exit_ <= rough):
        return None
    if np.isnan(exit_) and (copies > 1 or not strip.closes_file):
        return None
    if not exit_ > rough:
        return "stutter"
    return "repeat" if seam_clicks else None


def _shared_start(strips: Sequence[Strip], start: int, stop: int, lag: int, spare: int) -> int | None:
    """Return where the copy starts if all channels have it; in one it may seem early by chance."""
    for shift in range(spare + 1):
        copy, original = slice(start + shift, stop + shift), slice(start + shift - lag, stop + shift - lag)
        if all(np.array_equal(strip.samples[copy], strip.samples[original]) for strip in strips):
            return start + shift
    return None


def _starts_with_an_attack(strip: Strip, start: int) -> bool:
    reach = strip.frames(5)
    return start >= reach and rms(strip.slope[start : start + reach]) > 5 * rms(
        strip.slope[start - reach : start]
    )


def _is_tone(strip: Strip, start: int, stop: int, lag: int) -> bool:
    """Tell whether the audio around a copy all but repeats too."""
    frames = np.concatenate(
        [np.arange(max(start - lag, lag), start), np.arange(stop, min(stop + lag, len(strip)))]
    )
    return bool(np.count_nonzero(strip.samples[frames] == strip.samples[frames - lag]) > len(frames) / 2)


def _is_rich(strip: Strip, block: np.ndarray) -> bool:
    """Tell whether a block holds too much to come twice by chance."""
    bends = np.count_nonzero(np.abs(np.diff(block, 2)) > 0.5 * strip.finest_step)
    return bool(bends >= 24 and len(distinct(block)) >= 6)


def _copies(strip: Strip) -> Iterator[tuple[int, int, int]]:
    """Yield (start, stop, lag) of each span that equals the audio `lag` earlier and is at least that long."""
    x = strip.samples
    if len(x) < 4 * _SHORTEST_FRAMES:
        return
    longest = strip.frames(_LONGEST_MS, at_least=_LONGEST_AT_LOW_RATES_FRAMES)
    # Anchors are chosen by content, one sample in twelve, so a copy has the same anchors as its original.
    batches = [_anchors(x, first) for first in range(0, len(x) - 24, _CACHED_FRAMES)]
    anchors, long_prints = (np.concatenate(each) for each in zip(*batches))
    # With the position in the low bits, one plain sort lists equal prints in the order of time.
    bits = len(x).bit_length()
    keys = np.sort((long_prints.view(np.int64) >> bits << bits) | anchors)
    same = np.flatnonzero(keys[1:] >> bits == keys[:-1] >> bits)
    lags, places = keys[same + 1] - keys[same], keys[same + 1] & (2**bits - 1)
    plausible = (lags >= _SHORTEST_FRAMES) & (lags <= longest)
    lags, places = lags[plausible], places[plausible]
    # A copy is at least one lag long, so from any place in it, half a lag one way or the other is in it too.
    for divisor in (2, 3, 7):
        probes = places + np.stack([lags // divisor - 1, 1 - lags // divisor])
        agree = (x.take(probes, mode="clip") == x.take(probes - lags, mode="clip")).any(axis=0)
        lags, places = lags[agree], places[agree]
    order = np.lexsort((places, lags))
    keys = lags[order] << bits | places[order]
    index = 0
    while index < len(keys):
        lag, place = divmod(int(keys[index]), 2**bits)
        start = place - _matching_frames(x[:place][::-1], lag)
        stop = place + _matching_frames(x[place - lag :], lag)
        if stop - start >= lag:
            yield start, stop, lag
        index = max(index + 1, int(np.searchsorted(keys, lag << bits | stop)))


def _anchors(x: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the anchors in a batch of samples that fits the cache, and a print of what follows each."""
    x = x[first : first + _CACHED_FRAMES + 24]
    prints = np.correlate(x, _FINGERPRINT).view(np.uint64)
    prints *= np.uint64(0x9E3779B97F4A7C15)
    anchors = np.flatnonzero(prints[:-20] < 2**64 // 12)
    anchors = anchors[x[anchors] != x[anchors + 1]]
    long_prints = (
        prints[anchors] + (prints[anchors + 10] >> np.uint64(1)) + (prints[anchors + 20] >> np.uint64(2))
    )
    return first + anchors, long_prints


def _matching_frames(x: np.ndarray, lag: int) -> int:
    """Count the leading samples of x that equal the sample `lag` later."""
    count, size = 0, 256
    while count < len(x) - lag:
        size = min(4 * size, len(x) - lag - count)
        differs = x[count : count + size] != x[count + lag : count + lag + size]
        if differs.any():
            return count + int(differs.argmax())
        count += size
    return count
