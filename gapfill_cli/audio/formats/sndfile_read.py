"""Read compressed audio through libsndfile, making sure that it leaves none out.

Importing this module loads libsndfile, which uncompressed WAV and AIFF files do without.
"""

import codecs
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import soundfile

from gapfill_cli.audio.formats import flac
from gapfill_cli.audio.formats.bytestore import BLOCK_BYTES, ByteStore
from gapfill_cli.audio.formats.layout import Layout, check_format
from gapfill_cli.audio.formats.names import NOT_AUDIO_ADVICE
from gapfill_cli.audio.formats.sample_bytes import Encoding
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


@dataclass
class Decoded:
    """Audio that was decoded into a temporary file. `encoding` is the PCM that holds it without loss."""

    container: str
    codec: str
    lossy: bool
    encoding: Encoding
    store: ByteStore
    layout: Layout
    tags: list[str]
    notices: list[str] = field(default_factory=list)


def identify(store: ByteStore) -> tuple[str, bool]:
    """Return the name of the file's container and whether its codec is lossy."""
    with _opened(store) as (stream, _):
        return stream.format, not stream.subtype.startswith(_LOSSLESS)


def decode(store: ByteStore, resources: ExitStack, *, fills_file: bool = True) -> Decoded:
    """Decode a whole file, since seeking is inexact in most codecs.

    With `fills_file`, the audio should reach the end of the file: what is left over is lost audio.
    """
    with _opened(store, piped=_is_mp3_without_length(store)) as (stream, descriptor):
        check_format(store, stream.channels, stream.samplerate)
        if stream.format == "OGG" and _is_chained(store):
            raise store.fault(
                f"it is several Ogg streams in a row, and only the first can be read. {NOT_AUDIO_ADVICE}"
            )
        dtype = _exact_dtype(stream.subtype)
        try:
            spool = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            frames, peak, failure = 0, 0.0, None
            for block, failure in _blocks(stream, dtype):  # noqa: B007
                spool.write(block.astype(dtype.newbyteorder("<"), copy=False).tobytes())
                frames += len(block)
                if stream.subtype.startswith(_PERCEPTUAL):
                    peak = max(peak, float(np.abs(block).max(initial=0)))
            samples = ByteStore(spool, store.name)
        except OSError as error:
            raise store.fault(f"cannot decode it into {tempfile.gettempdir()}: {error.strerror}.") from error
        spooled = Encoding("float" if dtype.kind == "f" else "signed", dtype.itemsize)
        decoded = Decoded(
            container=stream.format,
            codec=stream.subtype_info,
            lossy=not stream.subtype.startswith(_LOSSLESS),
            encoding=_natural_encoding(stream.subtype, spooled, peak),
            store=samples,
            layout=Layout(spooled, stream.channels, stream.samplerate, frames),
            tags=sorted(stream.copy_metadata()),
        )
        unread = _unread_bytes(store, descriptor) if fills_file or failure else 0
        decoded.notices += _check_complete(store, stream, frames, failure, unread)
    return decoded


class FlacReader:
    """Spans of an intact FLAC file, where seeking is exact. Nearby reads share their decoding."""

    def __init__(self, store: ByteStore, resources: ExitStack) -> None:
        self._store = store
        self._stream, self._descriptor = resources.enter_context(_opened(store))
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
        return _unread_bytes(self._store, self._descriptor) <= _MAX_UNREAD_BYTES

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


@contextmanager
def _opened(store: ByteStore, *, piped: bool = False) -> Iterator[tuple[Stream, int]]:
    """Open the file anew, by descriptor: given a name, libsndfile would guess from the extension."""
    if store.peek(0, 2) == codecs.BOM_UTF16_LE:  # libsndfile would play such text as MPEG Layer I
        raise _not_audio(store)
    with _pipe_from(store) if piped else _reopened(store) as descriptor:
        try:
            # libsndfile may close a descriptor that it fails to open, so it gets one of its own.
            stream = Stream(os.dup(descriptor))
        except soundfile.LibsndfileError as error:
            if error.code == 1:  # SF_ERR_UNRECOGNISED_FORMAT
                raise _not_audio(store) from None
            reason = error.error_string.rstrip(".")
            raise store.fault(f"the audio cannot be decoded ({reason}). {NOT_AUDIO_ADVICE}") from None
        with stream:
            yield stream, descriptor


@contextmanager
def _reopened(store: ByteStore) -> Iterator[int]:
    try:
        handle = open(store.handle.name, "rb", buffering=0)  # noqa: PTH123, SIM115
    except OSError as error:
        raise store.fault(f"cannot read the file: {error.strerror}.") from error
    with handle:
        yield handle.fileno()


def _is_mp3_without_length(store: ByteStore) -> bool:
    """libsndfile guesses the length of such a file from its first frame and stops there, except in a pipe."""
    head = store.peek(flac.id3_bytes(store), 64)
    return head[:2] >= b"\xff\xe0" and b"Xing" not in head and b"Info" not in head


@contextmanager
def _pipe_from(store: ByteStore) -> Iterator[int]:
    reading_end, writing_end = os.pipe()
    failures: list[GapfillError] = []

    def feed() -> None:
        with suppress(OSError), os.fdopen(writing_end, "wb") as pipe:  # the reader may leave early
            try:
                pipe.writelines(store.blocks(flac.id3_bytes(store), _audio_end(store)))
            except GapfillError as error:
                failures.append(error)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield reading_end
    finally:
        os.close(reading_end)
        feeder.join()
    if failures:
        raise failures[0]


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
    store: ByteStore, stream: Stream, frames: int, failure: Exception | None, unread: int
) -> list[str]:
    end_s = frames / stream.samplerate
    if failure and (unread > _MAX_UNREAD_BYTES or not frames or _flac_goes_on(store, frames)):
        raise _damaged(store, stream.format, end_s)
    if unread > _MAX_UNREAD_BYTES + (0 if stream.format in ("MP3", "FLAC", "OGG") else store.size // 20):
        raise store.fault(
            f"decoding stops at {end_s:.3f} s with {unread:,} bytes left: the file is unfinished, or is "
            f"several files joined. {NOT_AUDIO_ADVICE}"
        )
    if unread > _MAX_UNREAD_BYTES:
        return [f"{unread:,} bytes follow the audio. They are not read as samples."]
    if stream.format in ("FLAC", "MP3", "OGG") and frames < stream.frames < 2**62:
        return [
            f"The file is cut short or damaged: only {end_s:.3f} s of its "
            f"{stream.frames / stream.samplerate:.3f} s could be decoded."
        ]
    if failure or (stream.format == "OGG" and _lacks_last_page(store)):
        return [f"The file is cut short. Its audio was recovered up to {end_s:.3f} s, where it breaks off."]
    return []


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


def _not_audio(store: ByteStore) -> GapfillError:
    return store.fault(f"not an audio file in a format that can be read. {NOT_AUDIO_ADVICE}")


def _damaged(store: ByteStore, container: str, time_s: float) -> GapfillError:
    advice = (
        "Decode it with `flac -d -F`, and repair that WAV file." if container == "FLAC" else NOT_AUDIO_ADVICE
    )
    return store.fault(f"the {container} data is damaged at or soon after {time_s:.3f} s. {advice}")


def _is_chained(store: ByteStore) -> bool:
    """A stream's first page that comes after ordinary pages starts another recording."""
    middle = store.find(_OGG_MIDDLE_PAGE, 0)
    return middle is not None and store.find(_OGG_FIRST_PAGE, middle) is not None


def _unread_bytes(store: ByteStore, descriptor: int) -> int:
    try:
        return _audio_end(store) - os.lseek(descriptor, 0, os.SEEK_CUR)
    except OSError:  # a pipe
        return sum(map(len, iter(lambda: os.read(descriptor, BLOCK_BYTES), b"")))


def _audio_end(store: ByteStore) -> int:
    """Return where the ID3v1 and APE tags at the end of the file begin."""
    end = store.size - len(flac.id3v1_tag(store))
    footer = store.peek(max(0, end - 32), 32)
    if footer.startswith(b"APETAGEX") and len(footer) == 32:
        end -= int.from_bytes(footer[12:16], "little") + (32 if footer[23] & 0x80 else 0)
    return max(0, end)


def _exact_dtype(subtype: str) -> np.dtype:
    if subtype == "DOUBLE":
        return np.dtype(np.float64)
    if subtype == "FLOAT" or subtype.startswith(_PERCEPTUAL):
        return np.dtype(np.float32)
    return np.dtype(
        np.int32 if subtype.startswith(_LOSSLESS) and subtype.endswith(("20", "24", "32")) else np.int16
    )


def _natural_encoding(subtype: str, spooled: Encoding, peak: float) -> Encoding:
    if subtype.startswith(_PERCEPTUAL):
        return spooled if peak > 1 else Encoding("signed", 3)  # loud MP3s decode past full scale
    if subtype.startswith(_LOSSLESS) and subtype.endswith(("20", "24")):
        return Encoding("signed", 3)
    return Encoding("signed", 1) if subtype in ("PCM_S8", "PCM_U8") else spooled
