"""Fit a detector's screen or scorer to its labelled rows."""

from typing import NamedTuple

import numpy as np
import torch

from training.fitting import fit, seed_torch
from training.networks import Perceptron

_BATCH, _STEPS_A_MINING = 384, 250
_EASY_ROW_ODDS = 0.02  # of being drawn, against a row that the network gets wrong
# A screen passes this many clean spans in a minute of one channel. Each costs a close measurement.
_USUAL_PASSES, _PASSES = 8.0, {"dips": 1.5, "clicks": 12.0}
_LOWEST_THRESHOLD = -9.0
# These meet the most varied sound, so each is an ensemble, with a member for each rate of dropout.
_ENSEMBLED, _DROPOUTS = ("clicks", "dropouts", "noise", "soft_dropouts"), (0.0, 0.1, 0.2, 1.0)
_ENVELOPE_FEATURES = 107  # the first inputs of all but `buzz`
_OVERCONFIDENCE = 0.5  # in log-odds: a single network is this much too sure of unseen rows


class Rows(NamedTuple):
    """One model's labelled inputs. `weights` make each row as common as a certainty assumes."""

    labels: np.ndarray
    inputs: np.ndarray
    weights: np.ndarray
    is_recorded: np.ndarray  # the row comes from a long, clean recording
    recorded_s: float  # the length of those, counting each channel
    planted: int


def fit_screen(model: str, rows: Rows) -> None:
    """Fit a screen, and move its threshold to where few enough clean spans pass."""
    seed_torch()
    evenly = rows._replace(weights=np.ones(len(rows.labels)))
    network = _fitted(f"{model}-screen", evenly, [48, 24], 0.5, 3000, jitter=0.2, dropout=0, weight_decay=0.4)
    log_odds = network(torch.from_numpy(rows.inputs))[:, 0].numpy()
    count = round(_PASSES.get(model, _USUAL_PASSES) * rows.recorded_s / 60)
    threshold = np.sort(np.append(log_odds[rows.is_recorded], [_LOWEST_THRESHOLD] * count))[-count]
    network.output.bias -= float(threshold)
    network.export(f"detection/{model}_screen", rows.inputs[:100])
    passed = [np.mean(log_odds[rows.labels == label] > threshold) for label in (0, 1)]
    print(f"{model}: the screen passes {passed[0]:.1%} of clean spans, and {passed[1]:.1%} of damaged ones")


def fit_scorer(model: str, rows: Rows, share: float = 0.3) -> None:
    """Fit a scorer with damage as this `share` of the loss, and move its log-odds to the prior."""
    seed_torch()
    dropouts = _DROPOUTS if model in _ENSEMBLED else _DROPOUTS[:1]
    members = [
        _fitted(f"{model}-{n}", rows, [64, 24], share, 4000, jitter=0.17, dropout=dropout, weight_decay=0.6)
        for n, dropout in enumerate(dropouts)
    ]
    network = _mean_of(members)
    damaged, clean = (rows.weights[rows.labels == label].sum() for label in (1, 0))
    network.output.bias += float(np.log(damaged / clean * (1 - share) / share)) - _OVERCONFIDENCE
    network.export(f"detection/{model}", rows.inputs[:100])


def _mean_of(members: list[Perceptron]) -> Perceptron:
    """Return one perceptron that runs the members side by side, and averages their log-odds."""
    widths = [len(members) * layer.out_features for layer in members[0].hidden]
    merged = Perceptron(np.eye(len(members[0].mean)), widths, 1)
    states = [each.state_dict() for each in members]
    state = {name: torch.cat([each[name] for each in states]) for name in states[0]}
    state |= {name: states[0][name] for name in ("mean", "deviation")}
    state["hidden.1.weight"] = torch.block_diag(*(each["hidden.1.weight"] for each in states))
    state["output.weight"] = state["output.weight"].reshape(1, -1) / len(members)
    state["output.bias"] = state["output.bias"].mean(0, keepdim=True)
    merged.load_state_dict(state)
    return merged.requires_grad_(False)


def _fitted(
    name: str,
    rows: Rows,
    widths: list[int],
    damaged_share: float,
    steps: int,
    jitter: float,
    dropout: float,
    weight_decay: float,
) -> Perceptron:
    """Fit log-odds. Noise of `jitter` deviations on the inputs keeps the function smooth.

    The levels around a span are many and vary by chance, so a share `dropout` of them is hidden in each row.
    Nearly all rows are easy, so the hard ones are drawn more often and weighted less (importance sampling).
    """
    classes = [np.flatnonzero(rows.labels == label) for label in (0, 1)]
    sample = np.vstack([rows.inputs[np.resize(each[:: 1 + len(each) // 4000], 4000)] for each in classes])
    network = Perceptron(sample, widths, 1)
    inputs, labels = torch.from_numpy(rows.inputs), torch.from_numpy(rows.labels)
    totals = [rows.weights[each].sum() for each in classes]
    shares = rows.weights * np.where(rows.labels, damaged_share / totals[1], (1 - damaged_share) / totals[0])
    noise = jitter * network.deviation * torch.randn(16 * _BATCH, inputs.shape[1])
    is_dropped = torch.rand(noise.shape) < dropout * (torch.arange(noise.shape[1]) < _ENVELOPE_FEATURES)
    batches: list[tuple[np.ndarray, np.ndarray]] = []

    def loss_of_batch(rng: np.random.Generator) -> torch.Tensor:
        if not batches:
            with torch.no_grad():
                errors = (network(inputs)[:, 0].sigmoid() - labels).abs().numpy()
            odds = shares * (np.sqrt(errors) + _EASY_ROW_ODDS)
            drawn = rng.choice(len(odds), (_STEPS_A_MINING, _BATCH), p=odds / odds.sum())
            batches.extend(zip(drawn, (shares / odds * odds.sum())[drawn].astype(np.float32)))
        chosen, weights = map(torch.from_numpy, batches.pop())
        first = rng.integers(15 * _BATCH)
        batch = torch.where(is_dropped[first:][:_BATCH], network.mean, inputs[chosen])
        log_odds = network(batch + noise[first:][:_BATCH])[:, 0]
        return torch.nn.functional.binary_cross_entropy_with_logits(log_odds, labels[chosen], weights)

    fit(f"detection-{name}", network, loss_of_batch, steps, 5e-3, weight_decay)
    return network.requires_grad_(False)
