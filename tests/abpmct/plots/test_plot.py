import io
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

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


def test_a_single_variable_goes_into_given_axes(result):
    ax = Figure().add_subplot()
    one = result.isel(tracer_v0=1, tracer_D_r=0)
    assert plot(one.msd, ax=ax) is ax.figure is plot(2 * one.msd, ax=ax)
    assert len({line.get_color() for line in ax.lines}) == 2 and len(ax.figure.axes) == 1
    np.testing.assert_allclose(ax.lines[1].get_ydata()[1:], 2 * one.msd[1:])


def test_a_picture_shows_itself_and_is_sound_svg(result):
    job = SimpleNamespace(result=lambda: result.assign_attrs(spec='{"name": "a\\u0007 <b>"}'))
    figure = plot(job, "msd")
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(svg := io.BytesIO(), format="svg")
    ElementTree.fromstring(svg.getvalue())


def test_a_sweep_over_two_variables_is_a_map():
    result = abpmct.free(tracer={"v0": [8, 0, 4], "D_r": [0.1, 1, 10]}, q=[1, 7], t_max=1e-3)
    state = [["liquid", "liquid", "unstable"], ["glass"] * 3, ["liquid"] * 3]
    result["state"] = xr.Variable(("tracer_v0", "tracer_D_r"), state)
    result["tau_tagged"] = result.tau_tagged.where(result.state != "glass", np.inf)
    ax = plot(result, "tau_tagged").axes[0]
    ax.figure.savefig(io.BytesIO())
    mesh, glass, unstable = ax.collections
    expected = result.tau_tagged.sel(q=7, tracer_v0=[4, 8]).T
    np.testing.assert_array_equal(mesh.get_array()[:, 1:], expected)
    assert mesh.get_array().mask[:, 0].all() and ax.get_yscale() == "log"
    assert glass.get_offsets().tolist() == [[0, 0.1], [0, 1], [0, 10]]
    assert unstable.get_offsets().tolist() == [[8, 10]]
    assert len(plot(result, "tau_tagged", x="tracer_v0").axes[0].lines) == 3
    assert plot(result, "tagged", x="t", y="tracer_v0", tracer_D_r=1).axes[0].get_xscale() == "log"
    with pytest.raises(ValueError, match="needs one tracer_D_r"):
        plot(result, "tagged", x="t", y="tracer_v0")
