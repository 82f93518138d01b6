"""Every kind of result is drawn, and no legend lies on a curve or beyond the figure."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import abpmct
from abpmct.plots import plot, plot_comparison

SPECIES = {"swimmers": {"fraction": [0.1, 0.3], "v0": 8}, "crowders": {"diameter": 1.4, "D_t": 0.7}}
SMALL = {"particles": {"count": 80}, "t_max": 0.3, "seeds": 2, "numerics": {"time_step": 5e-4}}


@pytest.fixture(scope="module")
def results():
    mixture = {"host": {"packing_fraction": 0.5, "species": SPECIES}, "q": [2.5, 7.5]}
    mixture["tracer"] = {"like": list(SPECIES)}
    grid = {"packing_fraction": [0.3, 0.4, 0.5, 0.6], "v0": [0, 2, 4, 6]}
    made = {
        "point": abpmct.solve(host={"packing_fraction": 0.6}),
        "mixture": abpmct.solve(**mixture),
        "square": abpmct.solve(host=grid, q=[7.5]),
        "cube": abpmct.free(tracer={"v0": [0, 4, 8], "D_r": [0.1, 1, 10], "D_t": [0.5, 1]}, q=[2]),
        "line": abpmct.glass_line(host={"D_r": [1, 2]}),
        "simulation": abpmct.simulate(
            host={"packing_fraction": [0.4, 0.5, 0.6], "v0": [0, 6]},
            q=[2.5, 7.5],
            trajectory={"interval": 0.01},
            **SMALL,
        ),
        "simulated mixture": abpmct.simulate(**mixture, **SMALL),
    }
    return made | {
        "spectrum": abpmct.spectrum(made["square"]),
        "comparison": abpmct.compare(made["square"], made["simulation"]),
        "calibration": abpmct.calibrate(made["simulation"]),
        "fit": abpmct.power_law(made["square"], gamma=2, critical_packing_fraction=0.8),
        "trajectory": abpmct.measure(made["simulation"].sel(packing_fraction=0.5, v0=6)),
    }


def pictures(results):
    for name, result in results.items():
        yield name, plot(result, "amplitude" if name == "fit" else None)
    yield "overlay", plot_comparison(results["square"], results["simulation"])
    yield "mixed overlay", plot_comparison(results["mixture"], results["simulated mixture"])
    yield "snapshot", plot(results["simulation"], "snapshot")
    for layout in ("none", "constrained"):
        ax = Figure(layout=layout).add_subplot()
        yield f"given axes, {layout}", plot(results["square"], "tagged", ax=ax)


def faults(figure):
    """From pixels: without its legend, the place of each must be blank."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")
    legends = [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    boxes = [legend.get_window_extent() for legend in legends]
    for legend in legends:
        legend.set_visible(False)
    canvas.draw()
    ink = (np.asarray(canvas.buffer_rgba())[::-1, :, :3] < 250).any(axis=2)
    for box in boxes:
        if not (figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)):
            yield "beyond the figure"
        elif ink[
            round(box.y0) + 2 : round(box.y1) - 2, round(box.x0) + 2 : round(box.x1) - 2
        ].any():
            yield "on a curve or a label"


def test_no_legend_covers_anything_or_leaves_the_figure(results):
    assert [(name, one) for name, figure in pictures(results) for one in faults(figure)] == []


def test_the_host_is_drawn_once_for_all_tracers(results):
    for name in ("mixture", "simulated mixture"):
        (ax,) = plot(results[name], "partial").axes
        curves = [line.get_ydata().tobytes() for line in ax.lines if line.get_label()[0] != "_"]
        assert len(curves) == len(set(curves)) == 2 * 3
    assert len(plot(results["mixture"], "tagged").axes[0].lines) == 2 * 2


def test_options_go_to_the_lines(results):
    ax = Figure().add_subplot()
    plot(results["point"], "msd", ax=ax, color="k", ls="--", lw=3, label="passive")
    plot(results["square"], "tau_tagged", ax=ax, x="v0", packing_fraction=0.5, marker="s", ms=9)
    first, second = ax.lines
    assert (first.get_color(), first.get_linestyle(), first.get_linewidth()) == ("k", "--", 3)
    assert (second.get_marker(), second.get_markersize()) == ("s", 9)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["passive"]
    assert len(plot(results["square"], "tau_tagged", alpha=0.5).axes[0].lines) == 4


def test_plots_are_there_after_importing_the_package_and_not_loaded_before():
    code = "import abpmct, sys; assert 'matplotlib' not in sys.modules; abpmct.plots.plot"
    subprocess.run([sys.executable, "-c", code], check=True)
