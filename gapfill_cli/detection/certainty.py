"""How sure a finding is. Below `DOUBTFUL` it is listed and left alone."""

import math

DOUBTFUL = 0.5
WORTH_LISTING = 0.25
# Fainter than this, a finding could not be made likely by any number of its kin.
WORTH_WEIGHING = 0.14


class Leftover(str):
    """A warning that names what detection saw and left. A summary ends with these."""


def certainty_of(value: float, *, even: float, sure: float) -> float:
    """Return 0.5 for evidence at `even` and 0.95 at `sure`, along a logistic curve. Either may be higher."""
    return 0.5 + 0.5 * math.tanh(0.5 * math.log(19) * (value - even) / (sure - even))
