"""Write a repaired copy of a recording: lay its samples out uncompressed, patch them, finish the file."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gapfill_cli.audio import rechunking
from gapfill_cli.audio.atomic import check_writable, replacing
from gapfill_cli.audio.checking import check_replacement
from gapfill_cli.audio.formats import flac
from gapfill_cli.audio.formats.bytestore import ByteStore
from gapfill_cli.audio.formats.layout import Layout, block_spans
from gapfill_cli.audio.metadata.summaries import refresh_summaries
from gapfill_cli.audio.opening import AudioFile
from gapfill_cli.audio.output_format import OutputFormat, choose_format, default_suffix, describe_changes
from gapfill_cli.audio.overwriting import Patcher
from gapfill_cli.audio.source import Patch, Splice
from gapfill_cli.audio.system import identity
from gapfill_cli.audio.timemap import TimeMap
from gapfill_cli.errors import GapfillError

__all__ = ["Writer", "check_output", "default_suffix", "write_copy"]

_LONG_WAV_MAGIC = {".rf64": b"RF64", ".bw64": b"BW64"}


class ClippingNotice(str):
    """Says that samples were clipped as they were written."""


def check_output(source: AudioFile, output: Path) -> None:
    """Raise the error that `write_copy` would, as far as it can be known without writing."""
    check_writable(Path(output))
    choose_format(source, Path(output))


@contextmanager
def write_copy(
    source: AudioFile,
    output: Path,
    splices: Sequence[Splice] = (),
    *,
    floats: bool = False,
    finished: Callable[[Path], object] | None = None,
) -> Iterator["Writer"]:
    """Yield a writer that takes patches. `output` appears only once the block has ended without error.

    `finished` is given the complete file before that, under its temporary name. With `floats`, integer
    samples become floats, which may pass full scale.
    """
    output = Path(output)
    writer = Writer(source, output, TimeMap(splices, source.frames), floats)
    with replacing(output, writer.notices) as temporary:
        with temporary.open("r+b") as sink, writer.writing(sink, temporary.parent):
            yield writer
        if identity(output) == identity(source.path):
            writer.check(temporary)
        if finished:
            finished(temporary)


class Writer:
    """One output in the making. `notices` is complete when writing has ended."""

    def __init__(self, source: AudioFile, output: Path, times: TimeMap, floats: bool = False) -> None:
        self._source, self._output, self._times = source, output, times
        self._target: OutputFormat = choose_format(source, output, floats=floats)
        self._recoded = not source.layout or source.encoding != self._target.encoding
        self._layout = Layout(
            self._target.encoding,
            source.channels,
            source.rate_hz,
            times.output_frames,
            0,
            source.channel_mask,
        )
        self._patcher: Patcher
        self._clipped = 0
        self._not_numbers = 0
        self.notices = describe_changes(source, self._target)

    def apply(self, patch: Patch) -> None:
        """Overwrite samples. The patch counts frames of the output."""
        self._patcher.apply(patch)

    def check(self, written: Path) -> None:
        """Raise unless the finished file has all of the input that was to stay."""
        layout = self._layout if self._target.container in rechunking.NEW_FILES else None
        check_replacement(self._source, written, layout, self._times, self._patcher.spans)

    @contextmanager
    def writing(self, sink: BinaryIO, scratch_folder: Path) -> Iterator[None]:
        chunked = self._target.container in rechunking.NEW_FILES
        with self._chunk_file(sink) if chunked else self._encoded_file(sink, scratch_folder):
            yield
            self._patcher.flush()
        if clipped := self._clipped + self._patcher.clipped:
            count = "1 sample was" if clipped == 1 else f"{clipped:,} samples were"
            self.notices.append(
                ClippingNotice(f"{count} clipped: {self._target.encoding} cannot go past full scale.")
            )
        if self._not_numbers:
            self.notices.append(
                f"Only floats can be NaN: {self._not_numbers:,} such samples became 0, unless repaired."
            )

    @contextmanager
    def _chunk_file(self, sink: BinaryIO) -> Iterator[None]:
        source = self._source
        layout = self._layout = self._lay_out_chunks(sink)
        self._patcher = Patcher(sink, layout)
        yield
        all_changed = self._times.splices or self._recoded or (source.chunks and source.chunks.unfinished)
        changed = range(layout.channels) if all_changed else self._patcher.touched_channels
        if changed and source.chunks and self._target.keeps_metadata:
            copy = ByteStore(sink, str(self._output))
            self.notices += refresh_summaries(
                source.store, source.chunks, source.layout, copy, layout, changed
            )

    def _lay_out_chunks(self, sink: BinaryIO) -> Layout:
        source, layout, store = self._source, self._layout, self._source.store
        if source.chunks and self._target.keeps_metadata:
            magic = self._magic(source.chunks.magic)
            if (
                source.layout
                and not self._recoded
                and magic == source.chunks.magic
                and not (self._times.splices or source.chunks.unfinished)
            ):
                store.copy_to(sink, 0, store.size)
                return source.layout
            if source.layout:
                layout = replace(layout, offset=source.layout.offset)
            blueprint = rechunking.revised(store, source.chunks, layout, self._times, decoded=self._recoded)
        else:
            blueprint = rechunking.NEW_FILES[self._target.container](layout)
        blueprint = rechunking.fitted(store, replace(blueprint, magic=self._magic(blueprint.magic)), layout)
        self.notices += blueprint.notices
        return rechunking.assemble(sink, store, blueprint, layout, partial(self._write_samples, sink))

    def _magic(self, usual: bytes) -> bytes:
        return _LONG_WAV_MAGIC.get(self._output.suffix.lower(), usual) if usual == b"RIFF" else usual

    @contextmanager
    def _encoded_file(self, sink: BinaryIO, scratch_folder: Path) -> Iterator[None]:
        from gapfill_cli.audio.formats.sndfile_write import encode, plays_to_the_end

        source, container, name = self._source, self._target.container, str(self._output)
        if container == "FLAC" and not self._layout.frames:
            raise GapfillError(f"Cannot write {name}: no audio is left, and FLAC cannot be empty.")
        with tempfile.TemporaryFile(dir=scratch_folder) as samples:
            self._write_samples(samples)
            self._patcher = Patcher(samples, self._layout)
            yield
            if not self._target.keeps_metadata:
                encode(sink, container, ByteStore(samples, name), self._layout)
            elif self._patcher.touched_channels or self._times.splices or source.notices:
                with tempfile.TemporaryFile(dir=scratch_folder) as encoded:
                    encode(encoded, container, ByteStore(samples, name), self._layout)
                    self.notices += flac.join(sink, source.store, ByteStore(encoded, name), self._times)
                if not source.notices and not flac.matches(flac.read_blocks(source.store), source):
                    self.notices.append(
                        "The input's audio did not match its own MD5 checksum. The output has a new one."
                    )
                if not plays_to_the_end(sink, self._layout.frames):
                    raise source.store.fault("its metadata is too damaged to carry over. Write a .wav file.")
            else:
                source.store.copy_to(sink, 0, source.store.size)

    def _write_samples(self, sink: BinaryIO) -> None:
        """Append the input's audio, spliced, in the output's encoding."""
        source, encoding = self._source, self._target.encoding
        silent_frame = encoding.encode(np.zeros(source.channels))[0].tobytes()
        for start, stop, inserted in self._times.kept_spans():
            if source.layout and source.encoding == encoding:
                source.store.copy_to(sink, source.layout.byte_of(start), source.layout.byte_of(stop))
            else:
                self._convert(sink, start, stop)
            for first, last in block_spans(0, inserted, source.channels):
                sink.write(silent_frame * (last - first))

    def _convert(self, sink: BinaryIO, start: int, stop: int) -> None:
        source, encoding = self._source, self._target.encoding
        for first, last in block_spans(start, stop, source.channels):
            audio = source.read(first, last)
            codes, clipped = encoding.encode(audio)
            sink.write(codes.tobytes())
            self._clipped += clipped
            if source.encoding.kind == "float" and encoding.kind != "float":
                self._not_numbers += int(np.count_nonzero(np.isnan(audio)))
