"""Find the damage in a recording."""

from gapfill_cli.masks.detect.scan import detect_gaps

__all__ = ["detect_gaps"]
