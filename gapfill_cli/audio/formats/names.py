"""File formats by the names libsndfile gives them, and the extensions that ask for them."""

NOT_AUDIO_ADVICE = "If it plays elsewhere, convert it first: ffmpeg -i IN OUT.wav"

# The first extension of each is its usual one.
SUFFIXES = {
    "WAV": (".wav", ".wave", ".bwf", ".rf64", ".bw64"),
    "AIFF": (".aif", ".aiff", ".aifc"),
    "FLAC": (".flac",),
    "CAF": (".caf",),
    "W64": (".w64",),
    "AU": (".au", ".snd"),
}
UNWRITTEN_SUFFIXES = frozenset({
    ".aac", ".ac3", ".alac", ".amr", ".ape", ".m4a", ".m4b", ".mka", ".mp2", ".mp3", ".mp4",
    ".oga", ".ogg", ".opus", ".pcm", ".raw", ".sph", ".spx", ".voc", ".webm", ".wma", ".wv",
})  # fmt: skip


def container_for(suffix: str) -> str | None:
    return next((name for name, suffixes in SUFFIXES.items() if suffix.lower() in suffixes), None)
