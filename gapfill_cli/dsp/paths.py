"""The cheapest way through candidates that are best used in long runs."""

import numpy as np


def cheapest_path(costs: np.ndarray, jumps: np.ndarray | float, runs_from: np.ndarray) -> np.ndarray:
    """Return a column for each row of `costs`, by Viterbi.

    A column is entered freely from the one that `runs_from` names for it, or from none if that is -1.
    Entering it from any other costs its cell of `jumps`, which is broadcast to the costs' shape.
    """
    jumps = np.broadcast_to(jumps, costs.shape)
    total = costs[0].astype(np.float64)
    ran_on, cheapest_before = np.zeros(costs.shape, bool), np.zeros(len(costs), int)
    for row in range(1, len(costs)):
        cheapest_before[row] = total.argmin()
        running, jumping = np.where(runs_from < 0, np.inf, total[runs_from]), total.min() + jumps[row]
        ran_on[row] = running <= jumping
        total = np.minimum(running, jumping) + costs[row]
    path = np.full(len(costs), total.argmin())
    for row in range(len(costs) - 1, 0, -1):
        path[row - 1] = runs_from[path[row]] if ran_on[row, path[row]] else cheapest_before[row]
    return path
