"""Run the fitted models: a multilayer perceptron, and a dilated convolutional network over a spectrogram.

Their weights are in `weights/`. `training/networks.py` has the same layers in PyTorch.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

Weights = Mapping[str, np.ndarray]
WEIGHTS_FOLDER = Path(__file__).parent / "weights"


@cache
def load_weights(name: str) -> Weights:
    with np.load(WEIGHTS_FOLDER / f"{name}.npz", allow_pickle=False) as file:
        return dict(file)


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * logits)  # this form cannot overflow


def perceptron(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Map (..., features) to (..., outputs). With no hidden layer it is a linear model."""
    values, layer = _standardised(weights, features), 0
    while f"hidden.{layer}.weight" in weights:
        values = np.maximum(_linear(weights, f"hidden.{layer}", values), 0)
        layer += 1
    return _linear(weights, "output", values)


def spectrogram_network(weights: Weights, features: np.ndarray) -> np.ndarray:
    """Map (slices, bands, features) to (slices, bands, outputs).

    Each residual block is a dilated 3 x 3 convolution. It also sees the means of its input over time and over
    frequency, which carry evidence further than the kernels reach.
    """
    # With the channels first, the long axes are the inner ones, which suits both BLAS and numpy's loops.
    values = _pointwise(weights, "input", _standardised(weights, features).transpose(2, 0, 1))
    for block, dilation in enumerate(weights["dilations"]):
        active = np.maximum(values, 0)
        values += _convolved(active, weights[f"convolutions.{block}.weight"], *dilation)
        for name, axis in (("over_time", 1), ("over_frequency", 2)):
            evenly = np.full((1, active.shape[axis]), 1 / active.shape[axis], np.float32)
            means = evenly @ active if axis == 1 else active @ evenly.T
            values += _pointwise(weights, f"{name}.{block}", means)
    return _pointwise(weights, "output", np.maximum(values, 0)).transpose(1, 2, 0)


def _standardised(weights: Weights, features: np.ndarray) -> np.ndarray:
    return (np.asarray(features, np.float32) - weights["mean"]) / weights["deviation"]


def _linear(weights: Weights, layer: str, values: np.ndarray) -> np.ndarray:
    rows = values.reshape(-1, values.shape[-1])  # one matrix product is faster than a stack of them
    result = rows @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"]
    return result.reshape(*values.shape[:-1], result.shape[-1])


def _pointwise(weights: Weights, layer: str, values: np.ndarray) -> np.ndarray:
    """Apply a linear layer to each cell of (channels, slices, bands)."""
    result = weights[f"{layer}.weight"] @ values.reshape(len(values), -1) + weights[f"{layer}.bias"][:, None]
    return result.reshape(-1, *values.shape[1:])


def _convolved(values: np.ndarray, kernel: np.ndarray, slice_step: int, band_step: int) -> np.ndarray:
    """Correlate (inputs, slices, bands), padded with zeros, with an (outputs, inputs, 3, 3) kernel."""
    inputs, slices, bands = values.shape
    # Three copies, a band step apart, are stacked. A shift in time is then a slice of one matrix.
    stacked = np.zeros((3, inputs, slices + 2 * slice_step, bands), np.float32)
    inner = stacked[:, :, slice_step:-slice_step]
    inner[0, ..., band_step:], inner[2, ..., :-band_step] = values[..., :-band_step], values[..., band_step:]
    inner[1] = values
    matrix, taps = stacked.reshape(3 * inputs, -1), kernel.transpose(2, 0, 3, 1).reshape(3, len(kernel), -1)
    total = taps[0] @ matrix[:, : slices * bands]
    for row in (1, 2):
        total += taps[row] @ matrix[:, row * slice_step * bands :][:, : slices * bands]
    return total.reshape(-1, slices, bands)
