"""Sizes past which input is refused. Each is far above real use."""

MAX_MASK_BYTES = 512 * 2**20
MAX_MASK_NESTING = 32
MAX_GAPS = 5_000_000
MAX_POLYGON_POINTS = 10_000
MAX_GAP_S = 60.0  # of a full-band gap; a hole in one band may span the whole file
MAX_SAMPLE = 1e12  # beyond this a float is a corrupt bit pattern, like NaN
MAX_CHANNELS = 1024
MAX_RATE_HZ = 1_536_000
MAX_CHUNKS = 100_000  # in one audio file; FLAC's metadata blocks count as chunks
MAX_METADATA_BYTES = 128 * 2**20  # of one chunk that has to be parsed; others are only copied
MAX_MARKER_LINE_CHARS = 100_000
