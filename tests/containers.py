"""Any chunked container, built from a list of chunks without the code under test."""

import struct

import numpy as np

RATE_HZ = 8000
W64_END = bytes.fromhex("f3acd3118cd100c04f8edb8a")
SUFFIXES = {"WAV": ".wav", "RIFX": ".wav", "AIFF": ".aif", "W64": ".w64", "CAF": ".caf"}


def tone_codes(frames, channels=1, width=2, level=0.4):
    """Return a noisy tone as (frames, channels) integers."""
    wave = np.sin(np.arange(frames)[:, None] * (0.11 + 0.02 * np.arange(channels)))
    noise = np.random.default_rng(frames).normal(0, 0.01, wave.shape)
    return np.rint((wave + noise) * level * 2 ** (8 * width - 1)).astype(np.int64)


def order_of(container):
    return "<" if container in ("WAV", "W64") else ">"


def sample_bytes(container, codes, width):
    slots = codes.astype("<i8").view(np.uint8).reshape(-1, 8)[:, :width]
    return (slots if order_of(container) == "<" else slots[:, ::-1]).tobytes()


def framed(container, name, content, padded=True, size=None):
    size = len(content) if size is None else size
    if container == "W64":
        return (
            (name + W64_END)[:16] + struct.pack("<Q", size + 24) + content + bytes(-len(content) % 8 * padded)
        )
    if container == "CAF":
        return name + struct.pack(">q", size) + content
    return name + struct.pack(f"{order_of(container)}I", size) + content + bytes(len(content) % 2 * padded)


def format_of(container, codes, width, counted=None):
    frames, channels = codes.shape
    if container == "AIFF":
        fields = struct.pack(">HIH", channels, frames if counted is None else counted, 8 * width)
        return b"COMM", fields + bytes.fromhex("400bfa00000000000000")
    if container == "CAF":
        return b"desc", struct.pack(">d4s5I", RATE_HZ, b"lpcm", 0, channels * width, 1, channels, 8 * width)
    block = channels * width
    return b"fmt ", struct.pack(
        f"{order_of(container)}HHIIHH", 1, channels, RATE_HZ, RATE_HZ * block, block, 8 * width
    )


def audio_of(container, codes, width):
    prefix = bytes({"AIFF": 8, "CAF": 4}.get(container, 0))
    return b"SSND" if container == "AIFF" else b"data", prefix + sample_bytes(container, codes, width)


def wrapped(container, body):
    if container == "CAF":
        return b"caff\0\1\0\0" + body
    if container == "W64":
        riff = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
        return riff + struct.pack("<Q", len(body) + 40) + b"wave" + W64_END + body
    magic, form = {"WAV": (b"RIFF", b"WAVE"), "RIFX": (b"RIFX", b"WAVE"), "AIFF": (b"FORM", b"AIFF")}[
        container
    ]
    return magic + struct.pack(f"{order_of(container)}I", len(body) + 4) + form + body


def file_of(container, codes, width=2, after=()):
    chunks = [format_of(container, codes, width), audio_of(container, codes, width), *after]
    return wrapped(container, b"".join(framed(container, *chunk) for chunk in chunks))


def id3_tag(frames=b"", version=3, flags=0):
    return (
        b"ID3"
        + bytes([version, 0, flags, *(len(frames) >> shift & 0x7F for shift in (21, 14, 7, 0))])
        + frames
    )
