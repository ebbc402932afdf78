"""Read compressed audio through libsndfile, making sure that it leaves none out.

Importing this module loads libsndfile, which uncompressed files do without.
"""

import codecs
import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import lru_cache

import numpy as np
import soundfile

from gapfill_cli.audio.formats import flac, mpeg, speakers, tags
from gapfill_cli.audio.formats.bytestore import BLOCK_BYTES, ByteStore
from gapfill_cli.audio.formats.chunks import ChunkFile
from gapfill_cli.audio.formats.decoded import Decoded, UnknownFormat, lossy_encoding
from gapfill_cli.audio.formats.layout import Layout, check_format
from gapfill_cli.audio.formats.names import NOT_AUDIO_ADVICE
from gapfill_cli.audio.formats.sample_bytes import Encoding
from gapfill_cli.audio.formats.window import Window
from gapfill_cli.audio.system import open_for_reading
from gapfill_cli.errors import GapfillError

_LOSSLESS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW", "ALAC_", "DWVW_", "DPCM_")
_PERCEPTUAL = ("MPEG_", "VORBIS", "OPUS")
_BLOCK_SAMPLES = 2**16
_CACHED_BLOCKS = 32
_MAX_UNREAD_BYTES = 4096  # a decoder may stop short of its last, padding, frames
_OGG_FIRST_PAGE, _OGG_MIDDLE_PAGE = b"OggS\x00\x02", b"OggS\x00\x00"
_OGG_LAST_PAGES = (b"OggS\x00\x04", b"OggS\x00\x05")


class Stream(soundfile.SoundFile):
    """A sound file that is not repositioned after every block, which is slow and makes MP3 glitch."""

    def seekable(self) -> bool:
        return False


def identify(store: ByteStore) -> tuple[str, bool]:
    """Return the name of the file's container and whether its codec is lossy."""
    window = Window(store, [range(store.size)])

    def look() -> tuple[str, bool]:
        with _open(store, window) as stream:
            return stream.format, not stream.subtype.startswith(_LOSSLESS)

    return window.run(look)


def decode(store: ByteStore, resources: ExitStack, chunks: ChunkFile | None = None) -> Decoded:
    """Decode a whole file, since seeking is inexact in most codecs.

    Unless the file has `chunks`, the audio should reach its end: what is left over is lost audio.
    """
    start = tags.content_start(store)
    frames = None if chunks or flac.is_flac(store) else mpeg.find_stream(store)
    if frames:
        window = Window(store, frames.spans, overstated=not frames.states_length)
    elif chunks:  # libsndfile would decode whatever follows a Wave64 file's audio
        window = Window(store, [range(start, chunks.audio.stop if chunks.magic == b"riff" else store.size)])
    else:
        window = Window(store, [range(start, tags.content_end(store))])

    def work() -> Decoded:
        with _open(store, window) as stream:
            decoded, failure = _spool(store, stream, resources)
            unread = window.unread_bytes if failure or not chunks else 0
            stated = 0 if frames and not frames.states_length else stream.frames
            decoded.notices += _check_complete(store, decoded, stated, failure, unread)
            return decoded

    decoded = window.run(work)
    if frames and frames.junk_bytes:
        decoded.notices.append(
            f"{frames.junk_bytes:,} bytes that are not audio were passed over, the first at "
            f"{frames.first_junk_s:.3f} s. If they are damage, audio is missing there."
        )
    if frames and frames.is_torn and not decoded.notices:
        decoded.notices.append(_breaks_off(decoded))
    return decoded


def _spool(store: ByteStore, stream: Stream, resources: ExitStack) -> tuple[Decoded, Exception | None]:
    check_format(store, stream.channels, stream.samplerate)
    if stream.format == "OGG" and _is_chained(store):
        raise store.fault(
            f"it is several Ogg streams in a row, and only the first can be read. {NOT_AUDIO_ADVICE}"
        )
    dtype, is_perceptual = _exact_dtype(stream.subtype), stream.subtype.startswith(_PERCEPTUAL)
    order, channel_mask = _speakers(store, stream)
    try:
        spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        frames, peak, failure = 0, 0.0, None
        for block, failure in _blocks(stream, dtype):  # noqa: B007
            spool.write((block[:, order] if order else block).astype(dtype.newbyteorder("<")).tobytes())
            frames += len(block)
            if is_perceptual:
                peak = max(peak, float(np.abs(block).max(initial=0)))
        samples = ByteStore(spool, store.name)
    except OSError as error:
        raise store.fault(f"cannot decode it into {tempfile.gettempdir()}: {error.strerror}.") from error
    spooled = Encoding("float" if dtype.kind == "f" else "signed", dtype.itemsize)
    decoded = Decoded(
        container=stream.format,
        codec=stream.subtype_info,
        lossy=not stream.subtype.startswith(_LOSSLESS),
        encoding=lossy_encoding(peak) if is_perceptual else _lossless_encoding(stream.subtype, spooled),
        store=samples,
        layout=Layout(spooled, stream.channels, stream.samplerate, frames, channel_mask=channel_mask),
        tags=sorted(stream.copy_metadata()),
    )
    return decoded, failure


def _speakers(store: ByteStore, stream: Stream) -> tuple[Sequence[int], int]:
    """Return the codec's channels in WAV's order, if it has one of its own, and the channel mask."""
    count = stream.channels
    if stream.subtype.startswith("ALAC"):
        return speakers.FROM_ALAC_ORDER.get(count, ()), speakers.ALAC_MASKS.get(count, 0)
    # Opus has Vorbis's order only in its mapping family 1. The others are ambisonic or have no loudspeakers.
    family = store.peek(tags.content_start(store), 512).partition(b"OpusHead")[2][10:11]
    if stream.subtype == "VORBIS" or (stream.subtype == "OPUS" and family == b"\1"):
        return speakers.FROM_VORBIS_ORDER.get(count, ()), speakers.USUAL_MASKS.get(count, 0)
    return (), 0


class FlacReader:
    """Spans of an intact FLAC file, where seeking is exact. Nearby reads share their decoding."""

    def __init__(self, store: ByteStore, resources: ExitStack) -> None:
        self._store = store
        try:
            # A descriptor: given a name, libsndfile would guess from the extension.
            self._descriptor = resources.enter_context(open_for_reading(store.handle.name)).fileno()
        except OSError as error:
            raise store.fault(f"cannot read the file: {error.strerror}.") from error
        # libsndfile may close a descriptor that it fails to open, so it gets one of its own.
        self._stream = resources.enter_context(_open(store, os.dup(self._descriptor)))
        self.rate_hz: int = self._stream.samplerate
        self.channels: int = self._stream.channels
        self.frames: int = self._stream.frames
        check_format(store, self.channels, self.rate_hz)
        self._block_frames = _BLOCK_SAMPLES // self.channels
        self._position = 0
        self._lock = threading.Lock()
        self._block = lru_cache(_CACHED_BLOCKS)(self._decode_block)

    def ends_as_declared(self) -> bool:
        try:
            self.read(self.frames - 1, self.frames)
        except GapfillError:
            return False
        return tags.content_end(self._store) - os.lseek(self._descriptor, 0, os.SEEK_CUR) <= _MAX_UNREAD_BYTES

    def read(self, start: int, stop: int) -> np.ndarray:
        audio = np.empty((stop - start, self.channels))
        with self._lock:
            for first in range(start - start % self._block_frames, stop, self._block_frames):
                part = self._block(first)[max(start - first, 0) : stop - first]
                audio[max(first - start, 0) :][: len(part)] = part
        return audio

    def _decode_block(self, start: int) -> np.ndarray:
        count = min(self._block_frames, self.frames - start)
        with suppress(soundfile.SoundFileError):
            position, self._position = self._position, -1
            if position != start:
                self._stream.seek(start)
            block = self._stream.read(count, always_2d=True)
            if len(block) == count:
                self._position = start + count
                return block
        raise _damaged(self._store, "FLAC", start / self.rate_hz)


def _open(store: ByteStore, file: Window | int) -> Stream:
    unknown = f"{store.name}: not an audio file in a format that can be read. {NOT_AUDIO_ADVICE}"
    if store.peek(0, 2) == codecs.BOM_UTF16_LE:  # libsndfile would play such text as MPEG Layer I
        raise UnknownFormat(unknown)
    if _is_voc_in_blocks(store):  # libsndfile would play the blocks' headers
        raise UnknownFormat(f"{store.name}: a VOC file of several blocks needs ffmpeg. {NOT_AUDIO_ADVICE}")
    try:
        return Stream(file)
    except soundfile.LibsndfileError as error:
        if error.code == 1:  # SF_ERR_UNRECOGNISED_FORMAT
            raise UnknownFormat(unknown) from None
        reason = error.error_string.rstrip(".")
        raise UnknownFormat(
            f"{store.name}: the audio cannot be decoded ({reason}). {NOT_AUDIO_ADVICE}"
        ) from None


def _is_voc_in_blocks(store: ByteStore) -> bool:
    head = store.peek(0, 30)
    if not head.startswith(b"Creative Voice File") or head[26:27] not in (b"\1", b"\x09"):
        return False
    return len(head) + int.from_bytes(head[27:30], "little") + 16 < store.size


def _blocks(stream: Stream, dtype: np.dtype) -> Iterator[tuple[np.ndarray, Exception | None]]:
    """Yield the audio in blocks. The last comes with the error that ended it, if one did."""
    # How much of a failed read arrived can be asked of FLAC only; elsewhere small blocks bound the loss.
    block_frames = 576 if stream.format == "MP3" else max(1, _BLOCK_SAMPLES // stream.channels)
    block, done = np.empty((block_frames, stream.channels), dtype), 0
    try:
        while len(filled := stream.read(out=block)):
            done += len(filled)
            yield filled, None
    except soundfile.SoundFileError as error:
        yield block[: stream.tell() - done if stream.format == "FLAC" else 0], error


def _check_complete(
    store: ByteStore, decoded: Decoded, stated_frames: int, failure: Exception | None, unread: int
) -> list[str]:
    frames, rate_hz, container = decoded.layout.frames, decoded.layout.rate_hz, decoded.container
    end_s, is_framed = frames / rate_hz, container in ("MP3", "FLAC", "OGG")
    if failure and (unread > _MAX_UNREAD_BYTES or not frames or _flac_goes_on(store, frames)):
        raise _damaged(store, container, end_s)
    if unread > _MAX_UNREAD_BYTES + (0 if is_framed else store.size // 20):
        raise store.fault(
            f"decoding stops at {end_s:.3f} s with {unread:,} bytes left: the file is unfinished, or is "
            f"several files joined. {NOT_AUDIO_ADVICE}"
        )
    if unread > _MAX_UNREAD_BYTES:
        return [f"{unread:,} bytes follow the audio. They are not read as samples."]
    if is_framed and frames < stated_frames < 2**62:
        return [
            f"The file is cut short or damaged: only {end_s:.3f} s of its "
            f"{stated_frames / rate_hz:.3f} s could be decoded."
        ]
    return [_breaks_off(decoded)] if failure or (container == "OGG" and _lacks_last_page(store)) else []


def _breaks_off(decoded: Decoded) -> str:
    end_s = decoded.layout.frames / decoded.layout.rate_hz
    return f"The file is cut short. Its audio was recovered up to {end_s:.3f} s, where it breaks off."


def _lacks_last_page(store: ByteStore) -> bool:
    tail = store.peek(max(0, store.size - 2**17), 2**17)
    return not any(page in tail for page in _OGG_LAST_PAGES)


def _flac_goes_on(store: ByteStore, frames: int) -> bool:
    """Tell damage near the end of a FLAC file, with audio after it, from a torn last block."""
    if not flac.is_flac(store):
        return False
    file = flac.read_blocks(store)
    torn, tail = frames // max(1, file.block_frames), max(file.audio_start, store.size - BLOCK_BYTES // 4)
    return any(flac.find_block(store, file, torn + ahead, tail) for ahead in range(1, 9))


def _damaged(store: ByteStore, container: str, time_s: float) -> GapfillError:
    advice = (
        "Decode it with `flac -d -F`, and repair that WAV file." if container == "FLAC" else NOT_AUDIO_ADVICE
    )
    return store.fault(f"the {container} data is damaged at or soon after {time_s:.3f} s. {advice}")


def _is_chained(store: ByteStore) -> bool:
    """A stream's first page that comes after ordinary pages starts another recording."""
    middle = store.find(_OGG_MIDDLE_PAGE, 0)
    return middle is not None and store.find(_OGG_FIRST_PAGE, middle) is not None


def _exact_dtype(subtype: str) -> np.dtype:
    if subtype == "DOUBLE":
        return np.dtype(np.float64)
    if subtype == "FLOAT" or subtype.startswith(_PERCEPTUAL):
        return np.dtype(np.float32)
    return np.dtype(
        np.int32 if subtype.startswith(_LOSSLESS) and subtype.endswith(("20", "24", "32")) else np.int16
    )


def _lossless_encoding(subtype: str, spooled: Encoding) -> Encoding:
    if subtype.startswith(_LOSSLESS) and subtype.endswith(("20", "24")):
        return Encoding("signed", 3)
    return Encoding("signed", 1) if subtype in ("PCM_S8", "PCM_U8") else spooled
