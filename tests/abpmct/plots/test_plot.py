import io

import numpy as np
import pytest

import abpmct
from abpmct.plots import plot


@pytest.fixture(scope="module")
def result():
    tracer = {"v0": [0, 8], "D_r": [1, 2]}
    return abpmct.free(name=r"$\nonsense_$", tracer=tracer, q=[1, 2.5, 5, 7], numerics={"L": 1})


def test_the_overview_has_a_labelled_curve_for_each_point(result):
    figure = plot(result)
    figure.savefig(io.BytesIO())
    tagged, msd, tau = figure.axes
    assert [len(ax.lines) for ax in figure.axes] == [4, 4, 4]
    assert "q = 7" in tagged.get_title()
    assert "σ²" in msd.get_ylabel()
    np.testing.assert_array_equal(tau.lines[-1].get_ydata(), result.tau_tagged[-1, -1])
    assert figure.get_suptitle().startswith(r"$\nonsense_$")


def test_an_odd_element_is_drawn_by_the_part_that_does_not_vanish(result):
    labels = {"q": 2.5, "l": 0, "lp": 1, "tracer_v0": 8, "tracer_D_r": 1}
    expected = abs(result.tagged.sel(labels))[1:]
    for data, imaginary in ((result, True), (abpmct.rotate(result, np.pi / 2), False)):
        (ax,) = plot(data, "tagged", **labels).axes
        np.testing.assert_allclose(abs(ax.lines[0].get_ydata()[1:]), expected)
        assert ax.get_ylabel().startswith("Im") == imaginary


def test_a_sweep_can_be_the_horizontal_axis(result):
    (ax,) = plot(result, "tau_tagged", x="tracer_v0", q="2.5").axes
    assert [line.get_xdata().tolist() for line in ax.lines] == [[0, 8]] * 2


def test_a_result_without_numbers_says_so(result):
    figure = plot(result.where(False))
    figure.savefig(io.BytesIO())
    assert all("No finite values" in ax.texts[0].get_text() for ax in figure.axes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "tau"}, "this result has tagged, msd"),
        ({"q": 3}, "no q = 3; it has 1.0, 2.5"),
        ({"phi": 3}, "cannot select by 'phi'"),
        ({"x": "phi"}, "not a dimension"),
    ],
)
def test_a_wrong_name_gets_the_choices(result, arguments, message):
    with pytest.raises(ValueError, match=message):
        plot(result, **arguments)


def test_few_wave_numbers_are_all_drawn_only_for_a_single_point(result):
    few = result.sel(q=[1, 7])
    assert len(plot(few, "tagged").axes[0].lines) == 4
    assert len(plot(few, "tagged", tracer_v0=8, tracer_D_r=1).axes[0].lines) == 2
