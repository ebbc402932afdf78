"""Learn the model and impute a hole's magnitudes with it."""

from typing import NamedTuple

import numpy as np

from gapfill_cli.dsp.spectral.spectrogram import TINY
from gapfill_cli.engines.plca.material import Examples, Target
from gapfill_cli.engines.plca.model import Model, draws_of, fit, initial_model, normalised
from gapfill_cli.engines.plca.plausible import Resemblance, bridged, held

# The model sees compressed, partly whitened magnitudes, or it would spend itself on the bass.
COMPRESSION = 0.7
WHITENING = 0.5
HOLE_ROUNDS_SHARE = 0.3  # the longer the weights chase the intact bins, the wilder the hole gets
BLIND_PROBABILITY = 0.02  # a slice with less than this left says nothing about its weights
BLIND_SHARE = 3e-5  # of its power; the rest may be mere leakage from the hole
OPENNESS = 0.1  # a weight that starts near zero stays there, and a new chord could not be formed
DETAIL = 0.65
AVERAGING = 0.4  # compresses again, or one loud example would raise the floor of a quiet slice
LEARNING_HOP = 2  # slices overlap so much that every other one teaches as well


class Imputation(NamedTuple):
    magnitudes: np.ndarray
    components: int
    blind_slices: int
    intact_match: float | None  # 0 to 1: how well the model explains what the hole has left


def estimate(
    target: Target, examples: Examples, components: int, rounds: int, fixed: bool, rng: np.random.Generator
) -> Imputation:
    """Return the target's magnitudes with its missing cells imputed."""
    theirs = examples.magnitudes**COMPRESSION
    mean = theirs.mean(axis=0)
    scale = (mean / (mean.max() + TINY) + 0.01) ** WHITENING
    theirs /= scale
    ours, observed = target.magnitudes**COMPRESSION / scale, target.observed
    lessons = theirs[::LEARNING_HOP]
    learned = _learn(lessons, examples.recording[::LEARNING_HOP] > 0, components, rounds, fixed, rng)

    # Each slice's weights start as those of the examples that it resembles.
    resemblance = Resemblance.of(target, examples)
    their_weights = np.repeat(learned.weights, LEARNING_HOP, axis=0)[: len(theirs)]
    guess = resemblance.shares @ (their_weights * theirs.sum(axis=1, keepdims=True))
    model = Model(
        normalised(normalised(guess + TINY) + OPENNESS * learned.weights.mean(axis=0)), learned.bases
    )
    averaged = (resemblance.shares @ theirs**AVERAGING) ** (1 / AVERAGING)
    power = (averaged * scale).astype(np.float64) ** (2 / COMPRESSION)
    blind = power.sum(axis=1, where=observed) <= BLIND_SHARE * power.sum(axis=1)
    blind |= (guess @ model.bases).sum(axis=1, where=observed) < BLIND_PROBABILITY * guess.sum(axis=1)
    hole_rounds = max(1, round(HOLE_ROUNDS_SHARE * rounds))
    if fixed:
        model = fit(ours, observed, model, hole_rounds, fixed_bases=True)
    else:
        both = Model(np.vstack([learned.weights, model.weights]), learned.bases)
        both = fit(np.vstack([lessons, ours]), np.vstack([_whole(lessons), observed]), both, hole_rounds)
        model = Model(both.weights[len(lessons) :], both.bases)

    fitted = draws_of(ours, observed, model)[:, None] * model.weights
    modelled = bridged(np.where(blind[:, None], guess, fitted), blind, target.hop_s) @ model.bases
    match = _match(ours, modelled, observed & ~observed.all(axis=1, keepdims=True))
    # Put back some of the detail that the bases miss in those same examples.
    modelled *= ((averaged + TINY) / (guess @ learned.bases + TINY)).clip(max=10) ** DETAIL
    modelled, averaged = ((each * scale) ** (1 / COMPRESSION) for each in (modelled, averaged))
    magnitudes = held(modelled, averaged, target, examples, resemblance)
    return Imputation(
        np.where(observed, target.magnitudes, magnitudes), len(model.bases), int(blind.sum()), match
    )


def _learn(
    lessons: np.ndarray,
    training: np.ndarray,
    components: int,
    rounds: int,
    fixed: bool,
    rng: np.random.Generator,
) -> Model:
    """Fit intact slices (equations 3 to 5). Fixed bases come from the training audio, if any."""
    teachers = lessons[training] if fixed and training.any() else lessons
    model = fit(
        teachers, _whole(teachers), initial_model(teachers, min(components, len(teachers)), rng), rounds
    )
    if len(teachers) == len(lessons):
        return model
    even = normalised(np.ones((len(lessons), len(model.bases)), np.float32))
    return fit(lessons, _whole(lessons), Model(even, model.bases), rounds, fixed_bases=True)


def _whole(magnitudes: np.ndarray) -> np.ndarray:
    return np.ones(magnitudes.shape, bool)


def _match(magnitudes: np.ndarray, modelled: np.ndarray, cells: np.ndarray) -> float | None:
    energy = np.square(magnitudes).sum(where=cells)
    return max(0.0, 1 - float(np.square(magnitudes - modelled).sum(where=cells) / energy)) if energy else None
