import numpy as np

from gapfill_cli.dsp.spectral.shrinkage import shrink


def test_neighbours_decide_what_is_left_of_a_coefficient():
    coefficients = np.full(5, 2 + 2j, np.complex64)
    neighbourhood = np.array([-9, 0, 3, 6, 3e4], np.float32)
    shrunk = shrink(coefficients, neighbourhood, 3.0)
    np.testing.assert_allclose(shrunk, coefficients * [0, 0, 0, 0.75, 1], rtol=1e-6)
    assert shrunk.dtype == np.complex64
    assert neighbourhood[3] == 6
