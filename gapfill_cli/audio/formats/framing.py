"""How each family of chunked files frames its chunks."""

import struct
from dataclasses import dataclass

from gapfill_cli.audio.formats.sample_bytes import ByteOrder

W64_RIFF = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
W64_NAME_END = bytes.fromhex("f3acd3118cd100c04f8edb8a")  # after four letters, this makes a Wave64 name
W64_WAVE = b"wave" + W64_NAME_END
# Wave64's own chunks, by the first bytes of names that spell nothing.
W64_MARKERS, W64_SUMMARY = bytes.fromhex("5662f7ab"), bytes.fromhex("bc945f92")


@dataclass(frozen=True)
class Framing:
    """A chunk is a name, a size and content, padded to a multiple of `alignment`.

    The file's own header takes `first_chunk` bytes. If `is_sized`, it is a chunk that holds the rest.
    """

    container: str
    order: ByteOrder
    audio_name: bytes = b"data"
    first_chunk: int = 12
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    counts_header: bool = False
    is_sized: bool = True

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes

    @property
    def size_format(self) -> str:
        return self.order + ("I" if self.size_bytes == 4 else "Q")

    @property
    def size_bias(self) -> int:
        return self.header_bytes if self.counts_header else 0

    def pad_bytes(self, size: int) -> int:
        return -size % self.alignment

    def unpack_header(self, header: bytes) -> tuple[bytes, int]:
        """Return the name's first four bytes, and the content's size, which a lie can make negative."""
        return header[:4], struct.unpack_from(self.size_format, header, self.name_bytes)[0] - self.size_bias

    def pack_header(self, name: bytes, size: int) -> bytes:
        whole_name = name if len(name) == self.name_bytes else name + W64_NAME_END
        return whole_name + struct.pack(self.size_format, size + self.size_bias)

    def pack(self, name: bytes, content: bytes) -> bytes:
        return self.pack_header(name, len(content)) + content + bytes(self.pad_bytes(len(content)))


FRAMINGS = {
    **dict.fromkeys((b"RIFF", b"RF64", b"BW64"), Framing("WAV", "<")),
    b"RIFX": Framing("WAV", ">"),
    b"FORM": Framing("AIFF", ">", audio_name=b"SSND"),
    b"riff": Framing(
        "W64", "<", first_chunk=40, name_bytes=16, size_bytes=8, alignment=8, counts_header=True
    ),
    b"caff": Framing("CAF", ">", first_chunk=8, size_bytes=8, alignment=1, is_sized=False),
}
HEAD_BYTES = 40


def framing_of(head: bytes) -> Framing | None:
    """Return the framing of the audio file that starts with these bytes, if it is a chunked one."""
    framing = FRAMINGS.get(head[:4])
    is_audio = {
        "WAV": head[8:12] == b"WAVE",
        "AIFF": head[8:12] in (b"AIFF", b"AIFC"),
        "W64": head[:16] == W64_RIFF and head[24:40] == W64_WAVE,
        "CAF": head[4:6] == b"\0\1",
    }
    return framing if framing and is_audio[framing.container] else None
