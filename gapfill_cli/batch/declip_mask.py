"""What `batch declip` takes from the mask beside a file, which was most likely made for its dropouts."""

import re
from pathlib import Path

from gapfill_cli.damage.gap import Gap
from gapfill_cli.dsp.source import Source
from gapfill_cli.engines import DECLIP
from gapfill_cli.masks.mask_file import read_mask_file
from gapfill_cli.masks.wording import counted

_NAMES_CLIPPING = re.compile(r"clipp(ed|ing)|declip|wrapped|saturat|overload", re.IGNORECASE)


def spans_for_declip(mask: Path, source: Source) -> tuple[list[Gap], str]:
    """Return the mask's spans that are marked as clipped or protected, and a sentence that says so."""
    gaps = read_mask_file(mask, source.rate_hz, source).gaps
    clipped = [gap for gap in gaps if gap.action == "fill" and _is_marked_clipped(gap)]
    # A kept span with a certainty is only detection's doubt about a click.
    keeps = [gap for gap in gaps if gap.action == "keep" and gap.certainty is None]
    if clipped:
        text = f"Declipped only the {counted(len(clipped), 'span')} that the mask beside it marks as clipped"
    else:
        text = "Declipped the whole file, since the mask beside it marks no span as clipped"
    return clipped + keeps, text + (". The spans that it keeps were left as they are." if keeps else ".")


def _is_marked_clipped(gap: Gap) -> bool:
    return bool(_NAMES_CLIPPING.search(gap.label) or (gap.use and gap.use.engine == DECLIP))
