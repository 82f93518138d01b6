import numpy as np

from abpmct.runtime import series


def test_series_match_the_library_functions():
    turns = np.linspace(-3, 3, 4001)
    exact = np.c_[np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]
    assert np.abs([series.cos_sin(x) for x in turns] - exact).max() < 2e-10
    reduced = (turns - np.rint(turns)).astype(np.float32)
    assert np.abs([series.rough_cos_sin(x) for x in reduced] - exact).max() < 1e-6
    x = np.geomspace(2.0**-41, 1, 4001)
    assert np.abs([series.logarithm(value) for value in x] - np.log(x)).max() < 1e-12
