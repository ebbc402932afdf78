"""Blocks that were played again, sample for sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from gapfill_cli.masks.detect.seams import SMOOTH, Seam
from gapfill_cli.masks.detect.track import Finding, Track

_SHORTEST_FRAMES = 32
# Audio buffers are shorter than this; musical loops are longer.
_LONGEST_MS = 200.0
_LONGEST_AT_LOW_RATES_FRAMES = 2048
_MOST_SMOOTH_COPIES = 3
_FINGERPRINT = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0])
_CHANCE_FRAMES = 8


def find_repeats(track: Track, all_tracks: Sequence[Track]) -> list[Finding]:
    """Return the extra copies: a "stutter" was pushed in, a "repeat" took the place of other audio."""
    found = []
    for start, stop, lag in _copies(track):
        copies, spare = divmod(stop - start, lag)
        block = track.samples[start : start + lag]
        if spare > _CHANCE_FRAMES or track.claimed[start - lag : stop].any() or not _is_rich(track, block):
            continue
        stop -= spare
        entry, seam, exit_ = (
            Seam(track, edge, edge).roughness(edge, edge)[0] for edge in (start - lag, start, stop)
        )
        # A sampled sound starts afresh at its first copy, and a tone has many copies and no seam.
        if entry > 2 * SMOOTH or (copies >= _MOST_SMOOTH_COPIES and not seam > 2 * SMOOTH):
            continue
        if np.isnan(entry) and (np.isnan(exit_) or copies > 1 or not track.opens_file):
            continue
        if np.isnan(exit_) and (copies > 1 or not track.closes_file):
            continue
        shared = _shared_start(all_tracks, start, stop, lag, spare)
        if shared is not None and not exit_ > 2 * SMOOTH:
            for other in all_tracks:
                stutter = other.claim(shared, shared + stop - start, "stutter")
            found.append(stutter)
        elif seam > 2 * SMOOTH and not np.isnan(entry):
            found.append(track.claim(start, stop, "repeat"))
    return found


def _shared_start(tracks: Sequence[Track], start: int, stop: int, lag: int, spare: int) -> int | None:
    """Return where the copy starts if all channels have it; in one it may seem early by chance."""
    for shift in range(spare + 1):
        copy, original = slice(start + shift, stop + shift), slice(start + shift - lag, stop + shift - lag)
        if all(np.array_equal(track.samples[copy], track.samples[original]) for track in tracks):
            return start + shift
    return None


def _is_rich(track: Track, block: np.ndarray) -> bool:
    """Tell whether a block holds too much to come twice by chance."""
    bends = np.count_nonzero(np.abs(np.diff(block, 2)) > 0.5 * track.finest_step)
    return bool(bends >= 24 and len(np.unique(block)) >= 6)


def _copies(track: Track) -> Iterator[tuple[int, int, int]]:
    """Yield (start, stop, lag) of each span that equals the audio `lag` earlier and is at least that long."""
    x = track.samples
    if len(x) < 4 * _SHORTEST_FRAMES:
        return
    longest = track.frames(_LONGEST_MS, at_least=_LONGEST_AT_LOW_RATES_FRAMES)
    # Anchors are chosen by content, one sample in eight, so a copy has the same anchors as its original.
    prints = np.correlate(x, _FINGERPRINT).view(np.uint64)
    prints *= np.uint64(0x9E3779B97F4A7C15)
    anchors = np.flatnonzero(prints < 2**61)
    anchors = anchors[track.slope[anchors] != 0]
    # With the position in the low bits, one plain sort lists equal prints in the order of time.
    bits = len(x).bit_length()
    keys = np.sort((prints[anchors].view(np.int64) >> bits << bits) | anchors)
    same = np.flatnonzero(keys[1:] >> bits == keys[:-1] >> bits)
    lags, places = keys[same + 1] - keys[same], keys[same + 1] & (2**bits - 1)
    plausible = (lags >= _SHORTEST_FRAMES) & (lags <= longest)
    lags, places = lags[plausible], places[plausible]
    for probe in (16, 8, 32, 64):
        agree = np.zeros(len(lags), bool)
        for shift in (lags * probe // 128, -lags * probe // 128):
            agree |= x.take(places + shift, mode="clip") == x.take(places + shift - lags, mode="clip")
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
