"""Turn a candidate's features into a certainty: the probability that it is damage.

Each detector has two perceptrons, which training/detection fits. The screen only saves time: it sees cheap
features of many rough spans, and passes a few. These are measured closely, and the scorer weighs everything.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.candidate import Features
from gapfill_cli.detection.features.envelope import envelope_features
from gapfill_cli.dsp.networks import load_weights, perceptron, sigmoid

MIN_REPAIRED = 0.5  # below this, a detection is doubtful: it is listed and left alone
MIN_LISTED = 0.25
MIN_KEPT = 0.03  # below this, not even the temporal prior could raise it to MIN_REPAIRED
MAX_FITTED = 0.99  # only exact damage scores 1
PRIOR_INTERVAL_S = 60.0  # certainties hold where each kind of damage strikes this often
_LOG_ODDS_PER_SENSITIVITY = 5.0
_CLEAR_LOG_ODDS, _LENIENT_LOG_ODDS = 4.0, -2.5  # of a screen
# Drums pass these screens most often, and measuring them is slow.
_STRICT_LOG_ODDS = {"dips": 3.0, "treble_holes": 3.0, "bad_frames": 3.0, "soft_dropouts": 1.5, "noise": 1.0}


def exact(_: Features) -> float:
    return 1.0


def fitted(model: str) -> Callable[[Features], float]:
    return partial(probability, model)


def probability(model: str, features: Features) -> float:
    """Return the model's probability of damage. A candidate with no features is exact."""
    if not features:
        return 1.0
    log_odds = _log_odds(model, model_inputs(features)) + features["prior_shift"]
    return min(MAX_FITTED, float(sigmoid(log_odds)))


def model_inputs(features: Features) -> np.ndarray:
    return np.hstack([value for name, value in features.items() if name != "prior_shift"])


def screened(
    model: str, block: ChannelBlock, damaged: np.ndarray, spans: np.ndarray, *measures: np.ndarray
) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Yield the start, stop and first features of each of the (count, 2) spans that passes the screen.

    `measures` are the detector's own, with a value or a row for each span. A span is skipped if it has been
    masked by the time that its turn comes.
    """
    if not len(spans) or not len(block.energy.power):
        return
    rows = np.column_stack([envelope_features(block, spans), *measures])
    log_odds = _log_odds(f"{model}_screen", rows) + prior_shift(block)
    # Where two separate spans are clearly damaged, a close look at fainter ones pays.
    clear = spans[log_odds > _CLEAR_LOG_ODDS]
    is_damaged = len(clear) and clear[:, 0].max() > clear[:, 1].min()
    least = _LENIENT_LOG_ODDS if is_damaged else _STRICT_LOG_ODDS.get(model, 0)
    for index in np.flatnonzero(log_odds > least):
        start, stop = spans[index].tolist()
        if damaged[max(0, start) : stop].mean() < 0.5:
            yield start, stop, {"prior_shift": prior_shift(block), "screen_inputs": rows[index]}


def prior_shift(block: ChannelBlock) -> float:
    """Return what the sensitivity adds to the log-odds. It is among the features, but is no input."""
    return _LOG_ODDS_PER_SENSITIVITY * (block.settings.sensitivity - 0.5)


def _log_odds(model: str, inputs: np.ndarray) -> np.ndarray:
    return perceptron(load_weights(f"detection/{model}"), inputs)[..., 0]
