"""Run the detectors on an example, and collect each model's inputs with their labels."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np

from gapfill_cli.damage.kind import Kind
from gapfill_cli.detection import scan, scoring
from gapfill_cli.detection.block import ChannelBlock
from gapfill_cli.detection.blockwise import AudioBlock
from gapfill_cli.detection.candidate import Candidate
from gapfill_cli.detection.detectors import buzz, end_spikes, stalls
from gapfill_cli.detection.features.envelope import envelope_features
from gapfill_cli.detection.registry import PASSES, Detector
from gapfill_cli.detection.settings import DEFAULT_DETECTION
from training.cache import Example
from training.detection.examples import MODELS, UNLABELLED, samples_of

# For each model, the other damage that it may take for its own without harm, or that it will find masked.
_NEUTRAL = {
    "dropouts": ["soft_dropouts", "byte_misalignment", "noise", "clicks"],
    "soft_dropouts": ["dropouts", "bad_frames"],
    "noise": ["clicks", "byte_misalignment", "bad_frames"],
    "byte_misalignment": ["noise"],
    "clicks": [model for model in MODELS if model not in ("dips", "treble_holes")],
    "copies": ["dropouts"],
    "buzz": ["phone_buzz", "clicks", "dropouts"],
    "bad_frames": ["noise", "clicks", "byte_misalignment"],
}
_PASSES = [[each for each in group if each.find not in (stalls.find, end_spikes.find)] for group in PASSES]
_MUST_COVER = {"soft_dropouts", "noise", "byte_misalignment", "dips", "treble_holes", "bad_frames"}
_TOLERANCE_MS = {
    "dips": 40,
    "phone_buzz": 200,
    "treble_holes": 15,
    "bad_frames": 15,
    "noise": 3,
    "dropouts": 0,
}
_MAX_NEGATIVES, _LONG_S = 20, 8.0  # of one screen in one example, unless it is a long, clean one


def labels(model: str, spans: np.ndarray, planted: np.ndarray, rate_hz: int) -> np.ndarray:
    """Return 1 for each span that matches planted damage, 0 for clean sound, and -1 where neither holds."""
    if not len(planted):
        return np.zeros(len(spans), int)
    tolerance = _TOLERANCE_MS.get(model, 1.5) * rate_hz / 1000 + (0 if model == "dropouts" else 24)
    starts, stops, (firsts, lasts, models) = spans[:, :1], spans[:, 1:], planted.T
    overlaps = np.minimum(stops, lasts + tolerance) - np.maximum(starts, firsts - tolerance)
    inside, covered = overlaps / (stops - starts), overlaps / (lasts - firsts)
    is_own = models == MODELS.index(model)
    is_neutral = is_own | np.isin(models, [UNLABELLED, *map(MODELS.index, _NEUTRAL.get(model, []))])
    matches = is_own & (inside > 0.85) & ((covered > 0.8) | (model not in _MUST_COVER))
    return np.where(matches.any(axis=1), 1, -1 * (is_neutral & (inside > 0.6)).any(axis=1))


def _labels_in(block: ChannelBlock, model: str, spans: np.ndarray, made: Example) -> np.ndarray:
    return labels(model, spans, made["planted"][: None if block.channel == 0 else 0], block.rate_hz)


def _scanned(made: Example, rows: dict[str, list[np.ndarray]]) -> Example:
    """Fill `rows` by a scan in one block. A row is a label and a model's inputs."""
    audio, rate_hz = samples_of(made), int(made["rate_hz"])
    with patch.object(scan, "summarise"):
        scan._analyse(AudioBlock(audio, 0, 0, len(audio)), rate_hz, len(audio), DEFAULT_DETECTION)
    counts = np.bincount(made["planted"][:, 2], minlength=UNLABELLED + 1)
    totals = {"seconds": np.array(audio.size / rate_hz), "planted": counts}
    return totals | {model: np.vstack(each).astype(np.float32) for model, each in rows.items()}


def screen_rows(made: Example, rng: np.random.Generator) -> Example:
    """Return the rows of every screen. No span passes, so no weights are needed."""
    rows = defaultdict(list)

    def record(
        model: str, block: ChannelBlock, damaged: np.ndarray, spans: np.ndarray, *measures: np.ndarray
    ) -> list:
        if len(spans):
            found = _labels_in(block, model, spans, made)
            negatives = np.flatnonzero(found == 0)
            most = _MAX_NEGATIVES if len(block) < _LONG_S * block.rate_hz else None
            kept = np.append(np.flatnonzero(found == 1), rng.permutation(negatives)[:most])
            rows[model].append(np.column_stack([found, envelope_features(block, spans), *measures])[kept])
        return []

    screening = [[each for each in group if each.find is not buzz.find] for group in _PASSES]
    with patch.object(scoring, "screened", record), patch.object(scan, "PASSES", screening):
        return _scanned(made, rows)


def candidate_rows(made: Example, rng: np.random.Generator) -> Example:
    """Return the rows of the candidates that pass the screens. Each is scored by its label, for the mask."""
    rows = defaultdict(list)

    def find(
        detector: Detector, model: str, block: ChannelBlock, damage_mask: np.ndarray
    ) -> Iterator[Candidate]:
        last = None
        for candidate in detector.find(block, damage_mask):
            if not candidate.features:
                yield candidate._replace(features={"label": 1})
                continue
            start, stop = candidate.run or candidate[:2]
            if candidate.kind in (Kind.OFFSET_STEP, Kind.PHASE_SKIP):  # their spans are far wider than they
                start, stop = (start + stop) // 2, (start + stop) // 2 + 1
            (label,) = _labels_in(block, model, np.array([[start, stop]]), made)
            if label >= 0 and candidate.features is not last:  # the ticks of a buzz share their features
                rows[model].append(np.append(label, scoring.model_inputs(candidate.features)))
            last = candidate.features
            yield candidate._replace(features={"label": label == 1})

    def recording(detector: Detector) -> Detector:
        (model,) = detector.score.args
        return detector._replace(
            find=partial(find, detector, model), score=lambda features: features["label"]
        )

    def is_fitted(detector: Detector) -> bool:
        return getattr(detector.score, "func", None) is scoring.probability

    passes = [[recording(each) if is_fitted(each) else each for each in group] for group in _PASSES]
    with patch.object(scan, "PASSES", passes):
        return _scanned(made, rows)
