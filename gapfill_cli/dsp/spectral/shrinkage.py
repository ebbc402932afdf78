"""Persistent empirical Wiener shrinkage: strong neighbours keep a coefficient alive."""

import numpy as np


def shrink(coefficients: np.ndarray, neighbourhood: np.ndarray, threshold: float) -> np.ndarray:
    """Shrink each coefficient by the magnitude of its `neighbourhood`, to nothing at `threshold` or below."""
    return coefficients * surviving_share(np.square(np.maximum(neighbourhood, 0)), threshold**2)


def surviving_share(energy: np.ndarray, threshold_energy: float | np.ndarray) -> np.ndarray:
    """Turn the neighbourhoods' `energy` into the gain of each coefficient, in place."""
    np.maximum(energy, threshold_energy, out=energy)
    np.divide(threshold_energy, energy, out=energy)
    return np.subtract(1, energy, out=energy)
