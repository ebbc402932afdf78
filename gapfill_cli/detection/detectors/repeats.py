"""Buffers that were played again, sample for sample.

A stutter is inserted. A repeat replaces the audio after its original, and a stale buffer later audio.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.detectors.faded_repeats import copy_candidates
from gapfill_cli.detection.features.periodicity import tone_around
from gapfill_cli.detection.features.splice import MAX_SMOOTH_RATIO, SpliceModel
from gapfill_cli.detection.features.stats import distinct, rms

_SHORTEST_FRAMES, _SHORTEST_STALE_FRAMES = 48, 120
_LONGEST_LAP_MS = 500.0  # of a ring buffer
# Audio buffers are shorter than this; musical loops are longer.
_LONGEST_MS = 200.0
_LONGEST_AT_LOW_RATES_FRAMES = 2048
_MAX_SMOOTH_COPIES = 2
_HASH_WEIGHTS = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0])
_CHANCE_FRAMES = 8
_BATCH_FRAMES = 2**15


def find(block: ChannelBlock, damage_mask: np.ndarray) -> Iterator[Candidate]:
    damaged = damage_mask[block.channel]
    copies = np.array(list(_copies(block)), int).reshape(-1, 3)
    lengths, lags = copies[:, 1] - copies[:, 0], copies[:, 2]
    is_buffer = np.minimum(lengths, lags) <= block.frames(_LONGEST_MS, at_least=_LONGEST_AT_LOW_RATES_FRAMES)
    # Between two flaws in a digital tone, the samples equal those of an earlier period.
    stale = [each for each in copies[is_buffer & (lengths < lags)] if not _is_tone(block, *each)]
    yield from copy_candidates(block, damaged, np.array(stale), Kind.STALE_BUFFER)
    for start, stop, lag in copies[is_buffer & (lengths >= lags)].tolist():
        remainder = (stop - start) % lag
        if remainder > max(_CHANCE_FRAMES, lag // 16) or damaged[start - lag : stop].any():
            continue
        stop -= remainder
        if not _is_complex(block, block.samples[start : start + lag]):
            continue
        if _starts_with_an_attack(block, start - lag) or _may_be_a_skip(block, start, stop, lag):
            continue
        kind = _classify(block, damaged, start, stop, lag)
        shared = _shared_start(block.channels, start, stop, lag, remainder) if kind is Kind.STUTTER else None
        if shared is not None:
            yield Candidate(shared, shared + stop - start, Kind.STUTTER, {})
        elif kind:  # a stutter in only some channels cannot be cut
            yield Candidate(start, stop, Kind.REPEAT, {})


def _may_be_a_skip(block: ChannelBlock, start: int, stop: int, lag: int) -> bool:
    """Tell whether this may be a phase skip in a digital tone. A usual buffer length rules that out."""
    if lag.bit_count() == 1 or lag * 200 % block.rate_hz == 0:
        return False
    return tone_around(block, start - 8, stop + 8) is not None


def _classify(block: ChannelBlock, damaged: np.ndarray, start: int, stop: int, lag: int) -> Kind | None:
    """Tell the kind from the splices into the original, between the copies, and out of the last one."""
    entry, splice, exit_ = (
        SpliceModel(block, damaged, edge, edge).error_ratio(edge, edge)[0]
        for edge in (start - lag, start, stop)
    )
    copies = (stop - start) // lag
    splice_clicks = splice > 2 * MAX_SMOOTH_RATIO
    rough = max(2 * MAX_SMOOTH_RATIO, splice / 50)
    # A sampled sound starts afresh at its first copy, and a tone has many copies and smooth splices.
    if entry > rough or (
        not splice_clicks and (copies > _MAX_SMOOTH_COPIES or _is_tone(block, start, stop, lag))
    ):
        return None
    # A loop runs from one end to the other; a stutter at an end of the file has other audio beside it.
    if np.isnan(entry) and (copies > 1 or not block.opens_file or not exit_ <= rough):
        return None
    if np.isnan(exit_) and (copies > 1 or not block.closes_file):
        return None
    if not exit_ > rough:
        return Kind.STUTTER
    return Kind.REPEAT if splice_clicks else None


def _shared_start(
    channels: Sequence[ChannelBlock], start: int, stop: int, lag: int, remainder: int
) -> int | None:
    """Return where the copy starts if all channels have it; in one it may seem early by chance."""
    for shift in range(remainder + 1):
        copy, original = slice(start + shift, stop + shift), slice(start + shift - lag, stop + shift - lag)
        if all(np.array_equal(block.samples[copy], block.samples[original]) for block in channels):
            return start + shift
    return None


def _starts_with_an_attack(block: ChannelBlock, start: int) -> bool:
    reach = block.frames(5)
    return start >= reach and rms(block.diff[start : start + reach]) > 5 * rms(
        block.diff[start - reach : start]
    )


def _is_tone(block: ChannelBlock, start: int, stop: int, lag: int) -> bool:
    """Tell whether the audio around a copy all but repeats too."""
    reach = min(lag, _LONGEST_AT_LOW_RATES_FRAMES)
    frames = np.r_[max(start - reach, lag) : start, stop : min(stop + reach, len(block))]
    return bool(np.count_nonzero(block.samples[frames] == block.samples[frames - lag]) > len(frames) / 2)


def _is_complex(block: ChannelBlock, buffer: np.ndarray) -> bool:
    """Tell whether a buffer holds too much detail to occur twice by chance."""
    curved = np.count_nonzero(np.abs(np.diff(buffer, 2)) > 0.5 * block.lsb)
    return bool(curved >= 24 and len(distinct(buffer)) >= 6)


def _copies(block: ChannelBlock) -> Iterator[tuple[int, int, int]]:
    """Yield (start, stop, lag) of each span that equals the audio `lag` earlier."""
    x = block.samples
    if len(x) < 4 * _SHORTEST_FRAMES:
        return
    # Anchors are chosen by content, one sample in twelve, so a copy has the same anchors as its original.
    batches = [_anchors(x, first) for first in range(0, len(x) - 24, _BATCH_FRAMES)]
    anchors, long_hashes = (np.concatenate(each) for each in zip(*batches))
    # With the position in the low bits, one plain sort lists equal hashes in the order of time.
    bits = len(x).bit_length()
    keys = np.sort((long_hashes.view(np.int64) >> bits << bits) | anchors)
    same = np.flatnonzero(keys[1:] >> bits == keys[:-1] >> bits)
    lags, places = keys[same + 1] - keys[same], keys[same + 1] & (2**bits - 1)
    plausible = (lags >= _SHORTEST_FRAMES) & (lags <= block.frames(_LONGEST_LAP_MS))
    lags, places = lags[plausible], places[plausible]
    # From any place in a copy, half its length one way or the other is in it too.
    for divisor in (2, 3, 4, 5, 7):
        reach = np.minimum(lags, _SHORTEST_STALE_FRAMES) // divisor - 1
        probes = places + np.stack([reach, -reach])
        agree = (x.take(probes, mode="clip") == x.take(probes - lags, mode="clip")).any(axis=0)
        lags, places = lags[agree], places[agree]
    order = np.lexsort((places, lags))
    keys = lags[order] << bits | places[order]
    index = 0
    while index < len(keys):
        lag, place = divmod(int(keys[index]), 2**bits)
        start = place - _matching_frames(x[:place][::-1], lag)
        stop = place + _matching_frames(x[place - lag :], lag)
        if stop - start >= min(lag, _SHORTEST_STALE_FRAMES):
            yield start, stop, lag
        index = max(index + 1, int(np.searchsorted(keys, lag << bits | stop)))


def _anchors(x: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the anchors in a batch of samples that fits the cache, and a hash of what follows each."""
    x = x[first : first + _BATCH_FRAMES + 24]
    hashes = np.correlate(x, _HASH_WEIGHTS).view(np.uint64)
    hashes *= np.uint64(0x9E3779B97F4A7C15)
    anchors = np.flatnonzero(hashes[:-20] < 2**64 // 12)
    anchors = anchors[x[anchors] != x[anchors + 1]]
    long_hashes = (
        hashes[anchors] + (hashes[anchors + 10] >> np.uint64(1)) + (hashes[anchors + 20] >> np.uint64(2))
    )
    return first + anchors, long_hashes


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
