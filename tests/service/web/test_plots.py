"""What the page draws and saves."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.service.web.support import (
    COLORED_PIXELS,
    COLORS,
    ERROR_BARS,
    SHORT,
    choose,
    curves,
    download,
    fill,
    finished,
    open_job,
    press,
    saved_curves,
    sees,
    submit,
)

#: The color at a corner of a map's cell, and the number of colors within it.
CELL = """([i, j]) => {
  const [x, y] = [drawn.valToPos(i - 0.4, "x", true), drawn.valToPos(j + 0.4, "y", true)];
  const size = [drawn.valToPos(i + 0.4, "x", true) - x, drawn.valToPos(j - 0.4, "y", true) - y];
  const { data } = drawn.ctx.getImageData(x, y, ...size);
  return { light: data[0] + data[1] + data[2], colors: new Set(new Uint32Array(data.buffer)).size };
}"""


def simulation(packing_fraction, **fields):
    host = {"packing_fraction": packing_fraction}
    sizes = {"t_max": 0.01, "seeds": 2, "particles": {"count": 64}, "numerics": SHORT}
    return {"kind": "simulate", "host": host, "q": [7.5]} | sizes | fields


def test_a_sweep_from_the_form_is_drawn_and_downloaded(page, server):
    name = "<script>window.broken = 1</script><img src=x onerror='window.broken = 1'>"
    press(page, "New solve")
    fill(page, {"name": name, "host.packing_fraction": "0.5, 0.61", "host.v0": "3", "q": "2.5 7.5"})
    result = submit(page, server).result()
    assert page.locator("#title").inner_text() == name
    assert page.locator("#jobs b").first.inner_text() == name
    assert page.evaluate("window.broken") is None

    times = result.t[1:]
    drawn = curves(page, f"correlator against time (σ²/D_t): {2 * times.size} points")
    point = result.sel(packing_fraction=0.61, t=times)
    expected = [np.log10(times), point.tagged.sel(q=7.5, l=0, lp=0).real]
    np.testing.assert_allclose(drawn["φ = 0.61"], expected, atol=1e-14)
    assert page.locator("#plot canvas").evaluate(COLORED_PIXELS) > 500

    choose(page, q="2.5", lp="1")
    drawn = curves(page, "Im tagged")["φ = 0.61"][1]
    np.testing.assert_allclose(drawn, point.tagged.sel(q=2.5, l=0, lp=1).imag)

    choose(page, quantity="mean-squared displacement")
    np.testing.assert_allclose(10 ** curves(page, "displacement")["φ = 0.61"][1], point.msd)
    rows = saved_curves(page)
    np.testing.assert_allclose([float(row["msd"]) for row in rows], result.msd.values.ravel())

    choose(page, quantity="tagged-particle relaxation time")
    (x, y), *others = curves(page, "against packing fraction").values()
    assert (x.tolist(), others) == ([0.5, 0.61], [])
    np.testing.assert_allclose(10**y, result.tau_tagged.sel(q=2.5))

    with xr.open_dataset(download(page, "Whole result"), engine="h5netcdf") as saved:
        np.testing.assert_array_equal(saved.tagged, result.tagged)
    assert json.loads(download(page, "Job spec").read_text())["name"] == name


def test_an_unstable_point_shows_its_warning_and_no_blank_plot(page, server):
    open_job(page, finished(server, {"host": {"packing_fraction": 0.71, "v0": 4}, "q": [7.5]}))
    sees(page, "#warnings", "unstable")
    sees(page, "#jobs a[aria-current=true]", "warning")
    assert list(curves(page, "correlator")) == ["theory (unstable)"]
    assert page.locator("#plot canvas").evaluate(COLORED_PIXELS) > 100
    choose(page, quantity="tagged-particle relaxation time")
    sees(page, "#plot", "nothing finite to draw. The message above says why")
    assert page.locator("#plot canvas").count() == 0


def warned(page, *messages):
    """Wait until the picture has these findings and no others."""
    expect(page.locator("#plot-findings li")).to_have_text(list(messages), timeout=60_000)


def test_a_picture_has_the_findings_of_what_it_draws(page, server, toys):
    toys.tell("warn")
    job = finished(server, toys.spec([k / 1000 for k in range(1, 121)]))
    other = finished(server, toys.spec([0.12, 0.5]))
    open_job(page, job)
    choose(page, packing_fraction="0.12")
    own = "At packing_fraction = 0.12: it was told to warn"
    warned(page, own)
    assert page.locator("#warnings li").count() == 100
    page.goto(f"{page.url}&overlay={other.id}")
    warned(page, own, f"In the toy: {own}")
    choose(page, q="2.5")
    warned(page)
    choose(page, q="7.5")
    warned(page, own, f"In the toy: {own}")
    choose(page, quantity="mean-squared displacement")
    warned(page)


def test_a_fit_has_the_findings_of_its_parameters(page, server):
    densities = np.array([0.6, 0.64, 0.66, 0.68, 0.69])
    tau = [(0.01 * (0.7 - densities) ** -2).tolist(), [1, 1, 1, 1, 1]]
    source = {"packing_fraction": densities.tolist(), "state": {"v0": [0, 4]}, "tau": tau}
    job = finished(server, {"kind": "power-law", "source": source})
    messages = job.result().attrs["warnings"]
    assert messages and all(text.startswith("At v0 = 4") for text in messages)
    open_job(page, job)
    warned(page, *messages)
    choose(page, v0="0")
    warned(page)


def test_a_simulation_is_laid_over_a_solve(page, server):
    host = {"packing_fraction": 0.41}
    simulation = server.client.submit(
        {"kind": "simulate", "name": "overlay", "host": host, "q": [7.5], "t_max": 0.01, "seeds": 2}
        | {"particles": {"count": 64}, "numerics": SHORT}
    )
    solve = server.client.submit({"host": host, "q": [5, 7.5]})
    result = simulation.wait(600, progress=False).result().sel(q=7.5, l=0, lp=0)
    measured, error = result.tagged[1:].real, result.tagged_error[1:]
    solve.wait(600, progress=False)
    open_job(page, solve)
    choose(page, overlay="overlay")
    sees(page, ".u-legend", "simulation")
    drawn = curves(page, "correlator")
    assert list(drawn) == ["theory", "simulation"]
    np.testing.assert_allclose([*drawn.values()][1], [np.log10(measured.t), measured])
    bars = np.reshape(page.evaluate(ERROR_BARS), (-1, 2)).T
    np.testing.assert_allclose(bars, [measured - error, measured + error], atol=1e-9)

    choose(page, q="5")
    sees(page, "#plot-notes", "The simulation is not drawn: it has no q = 5; its nearest is 7.5")
    assert list(curves(page, "correlator")) == ["theory"]


def test_an_overlay_has_the_color_of_the_curve_at_its_state(page, server):
    finished(server, simulation([0.6, 0.41], name="two densities"))
    open_job(page, finished(server, {"host": {"packing_fraction": [0.5, 0.6]}, "q": [7.5]}))
    choose(page, overlay="two densities")
    sees(page, ".u-legend", "simulation")
    low, high, same, other = page.evaluate(COLORS).values()
    assert same == high
    assert other not in (low, high)


def test_the_csv_of_a_simulation_has_its_errors(page, server):
    job = finished(server, simulation([0.6, 0.41]))
    open_job(page, job)
    curves(page, "correlator")
    rows, result = saved_curves(page), job.result().sel(q=7.5, l=0, lp=0)
    assert np.nanmax(result.tagged_error) > 0
    for column, expected in {
        "tagged_error": result.tagged_error,
        "tagged_real": result.tagged.real,
        "packing_fraction": result.packing_fraction.broadcast_like(result.tagged),
    }.items():
        np.testing.assert_array_equal([float(row[column]) for row in rows], np.ravel(expected))


def test_every_quantity_of_a_simulation_can_be_chosen(page, server):
    job = finished(server, simulation(0.41, trajectory={"interval": 0.05}))
    open_job(page, job)
    curves(page, "correlator")
    for label in page.locator("[name=quantity] option").all_inner_texts():
        choose(page, quantity=label)
        page.locator(f'#plot[aria-label*="{label}"], #plot[aria-label*="finite"]').wait_for()
    choose(page, quantity="radial distribution function g(r)")
    g = job.result().radial_distribution.dropna("r")
    np.testing.assert_allclose(curves(page, "against distance")["simulation"], [g.r, g])


def test_species_are_called_by_their_names(page, server, toys):
    odd = '=<b>"a, b"?#&%'
    host = {"packing_fraction": 0.3, "species": {odd: {"fraction": [0.1, 0.3], "v0": 8}, "all": {}}}
    job = finished(server, toys.spec(0.3, host=host, tracer={"like": [odd, "all"]}))
    open_job(page, job)
    assert list(curves(page, "correlator")) == [f"{odd} fraction = {x}" for x in (0.1, 0.3)]
    sees(page, "#parameters div", f"{odd}v₀ = 8")

    choose(page, quantity="partial structure factor")
    page.locator("[name='at.species']").select_option(index=2)
    page.locator("[name='at.tracer_like']").select_option(index=2)
    page.reload()
    expected = job.result().partial_structure_factor.sel(
        species="all", species_p=odd, tracer_like="all"
    )
    np.testing.assert_allclose([y for _, y in curves(page, "partial").values()], expected)
    rows = saved_curves(page)
    assert {row["species_p"] for row in rows} == {f"'{odd}"}
    assert [row["all_fraction"] for row in rows] == ["0.9", "0.9", "0.7", "0.7"]

    choose(page, quantity="long-time diffusion coefficient", x="tracer like")
    assert [x.tolist() for x, _ in curves(page, "against tracer").values()] == [[0, 1]] * 2


def test_the_address_keeps_the_view_and_a_bad_one_does_no_harm(page, server, toys):
    job = finished(server, toys.spec([0.1, 0.2], t_max=1))
    open_job(page, job)
    choose(page, packing_fraction="0.2", q="2.5", part="modulus")
    before = curves(page, "modulus")
    box = page.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_url("**zoom=*")
    ends = page.evaluate("[drawn.scales.x.min, drawn.scales.x.max]")
    page.reload()
    np.testing.assert_equal(curves(page, "modulus"), before)
    assert page.evaluate("[drawn.scales.x.min, drawn.scales.x.max]") == pytest.approx(ends)

    page.goto(f"{server.url}/#{job.id}?quantity=no&at.q=9&zoom=x&overlay=../me")
    sees(page, "#plot-notes", "its job is gone")
    assert list(curves(page, "Re tagged")) == ["φ = 0.1", "φ = 0.2"]


def test_a_sweep_of_200_points_is_a_map_and_is_saved_whole(page, server, toys):
    densities = [round(0.78 - 0.02 * k, 2) for k in range(20)]
    job = finished(server, toys.spec(densities, v0=list(range(10))))
    result = job.result()
    open_job(page, job)
    curves(page, "Map of tagged-particle relaxation time")
    sees(page, ".u-legend", "glass")
    marked = [page.evaluate(CELL, [i, 3])["colors"] > 1 for i in range(20)]
    assert marked == [density > 0.7 for density in sorted(densities)]
    lightness = [page.evaluate(CELL, [0, j])["light"] for j in (0, 1, 9)]
    assert lightness == sorted(set(lightness))
    at = page.evaluate("({ x: drawn.valToPos(18, 'x'), y: drawn.valToPos(2, 'y') })")
    page.locator(".u-over").hover(position=at)
    tau = result.tau_tagged.sel(packing_fraction=0.76, v0=2, q=7.5).item()
    sees(page, ".u-legend", f"{tau:.6g} at (0.76, 2), glass")

    picture = imread(download(page, "Picture"), "png")
    assert picture.shape[1] > 800
    assert (np.ptp(picture[..., :3], axis=-1) > 0.2).mean() > 0.3
    assert len(saved_curves(page)) == 200
    with xr.open_dataset(download(page, "Whole result"), engine="h5netcdf") as saved:
        np.testing.assert_array_equal(saved.tagged, result.tagged)

    choose(page, y="no map")
    assert len(curves(page, "against packing fraction: 200 points")) == 10


@pytest.mark.long
def test_200_solves_at_default_settings_are_saved_whole(page, server):
    page.set_default_timeout(3_600_000)
    host = {"packing_fraction": np.linspace(0.1, 0.3, 20), "D_r": list(range(1, 11))}
    job = server.client.submit({"host": host}).wait(3600, progress=False)
    open_job(page, job)
    with xr.open_dataset(download(page, "Whole result"), engine="h5netcdf") as saved:
        assert saved.nbytes > 900e6
        np.testing.assert_array_equal(saved.tagged[-1], job.result().tagged[-1])


def test_a_power_law_is_drawn_with_its_data(page, server):
    densities, gammas = np.array([0.6, 0.64, 0.66, 0.68, 0.69]), (2, 2.5)
    tau = np.array([0.01 * (0.7 - densities) ** -gamma for gamma in gammas])
    source = {"packing_fraction": densities.tolist(), "state": {"v0": [0, 4]}, "tau": tau.tolist()}
    open_job(page, finished(server, {"kind": "power-law", "source": source, "window": [0.63, 0.7]}))
    drawn, colors = curves(page, "relaxation time"), page.evaluate(COLORS)
    for v0, gamma, times in zip((0, 4), gammas, tau, strict=True):
        np.testing.assert_allclose(drawn[f"v₀ = {v0}"], [densities, np.log10(times)], atol=1e-14)
        x, y = drawn[f"fit: v₀ = {v0}"]
        np.testing.assert_allclose([x[0], x[-1]], [0.64, 0.69])
        np.testing.assert_allclose(10**y, 0.01 * (0.7 - x) ** -gamma, rtol=1e-4)
        assert colors[f"fit: v₀ = {v0}"] == colors[f"v₀ = {v0}"]


@pytest.mark.long
def test_a_calibration_is_drawn_with_its_pairs(page, server):
    host = {"packing_fraction": [0.5, 0.55, 0.6], "v0": [4, 8]}
    lengths = {"equilibration": 1, "preparation": 1, "duration": 5}
    sizes = {"seeds": 2, "t_max": 1, "particles": {"count": 150}, "numerics": lengths}
    job = finished(server, {"kind": "calibrate", "host": host} | sizes)
    result = job.result().squeeze()
    open_job(page, job)
    drawn = curves(page, "packing fraction in the theory")
    pairs = result.theory_packing_fraction
    np.testing.assert_allclose(drawn["data"], [pairs.packing_fraction, pairs])
    x, y = drawn["fit"]
    np.testing.assert_allclose(y, float(result.intercept) + float(result.slope) * x)
    choose(page, quantity="self-propulsion speed in the theory")
    drawn = curves(page, "speed in the theory")
    np.testing.assert_allclose(drawn["data"], [result.v0, result.theory_v0])
    np.testing.assert_allclose(drawn["fit"][1], float(result.velocity_factor) * drawn["fit"][0])
