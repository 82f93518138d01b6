"""The web page in headless Chromium, against a real service."""

import csv
import json

import httpx
import numpy as np
import pytest
import xarray as xr

from abpmct_service.ledger import people

#: Keeps each plot that the page makes, so that a test can read what is drawn.
SPY = """() => {
  const Real = uPlot;
  window.uPlot = new Proxy(Real, { construct: (_, args) => (window.drawn = new Real(...args)) });
}"""
CURVES = """() => Object.fromEntries(drawn.series.slice(1).map(({ label }, i) => [
  label, drawn.data[0].map((x, j) => [x, drawn.data[i + 1][j]]).filter(([, y]) => y != null),
]))"""
COLORED_PIXELS = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const blue = (red, i) => i % 4 == 0 && data[i + 3] > 200 && data[i + 2] - red > 100;
  return data.filter(blue).length;
}"""
ERROR_BARS = """() => {
  const ends = [], note = (x, y) => ends.push(drawn.posToVal(y, "y", true));
  const ctx = new Proxy({}, { get: (_, name) => (name.endsWith("To") ? note : () => {}) });
  drawn.hooks.drawAxes[0]({ ...drawn, ctx });
  return ends;
}"""


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


@pytest.fixture
def page(visitor, server):
    visitor.evaluate(SPY)
    sign_in(visitor, server.token)
    sees(visitor, "#user", "owner")
    return visitor


def sees(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for()


def submit(page, fields):
    if not page.locator("#solve").is_visible():
        page.get_by_role("button", name="New solve").click()
    for name, text in fields.items():
        page.locator(f"#solve [name='{name}']").fill(text)
    page.get_by_role("button", name="Submit").click()


def choose(page, **labels):
    for name, label in labels.items():
        page.locator(f"#job select[name='{name}']").select_option(label=label)


def curves(page, about):
    """The points of each drawn curve, once the plot's description has `about` in it."""
    page.locator(f"#plot[aria-label*='{about}'] canvas").wait_for()
    return {label: np.array(points).T for label, points in page.evaluate(CURVES).items()}


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    return started.value.path()


def open_job(page, job):
    page.locator(f"#jobs a[href='#{job.id}']").click()
    sees(page, "#about", job.id)


def test_the_files_need_no_token_and_are_only_the_pages_own(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=300) as http:
        assert "default-src 'none'" in http.get("/").headers["Content-Security-Policy"]
        assert "MIT License" in http.get("/static/uPlot.LICENSE.txt").text
        for name in ("absent.js", "..%2F__init__.py", "%2E%2E"):
            assert http.get(f"/static/{name}").status_code == 404


def test_a_sweep_from_the_form_is_drawn_and_downloaded(page, server):
    name = "<script>window.broken = 1</script><img src=x onerror='window.broken = 1'>"
    submit(
        page, {"name": name, "host.packing_fraction": "0.5, 0.61", "host.v0": "3", "q": "2.5 7.5"}
    )
    sees(page, "#status", "done")
    assert page.locator("#title").inner_text() == name
    assert page.locator("#jobs b").first.inner_text() == name
    assert page.evaluate("window.broken") is None

    result = server.client.job(page.url.partition("#")[2]).result()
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
    with download(page, "These curves").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    np.testing.assert_allclose([float(row["msd"]) for row in rows], result.msd.values.ravel())

    choose(page, quantity="tagged-particle relaxation time")
    (x, y), *others = curves(page, "against packing fraction").values()
    assert (x.tolist(), others) == ([0.5, 0.61], [])
    np.testing.assert_allclose(10**y, result.tau_tagged.sel(q=2.5))

    with xr.open_dataset(download(page, "Whole result"), engine="h5netcdf") as saved:
        np.testing.assert_array_equal(saved.tagged, result.tagged)
    assert json.loads(download(page, "Job spec").read_text())["name"] == name


def test_an_unstable_point_shows_its_warning_and_no_blank_plot(page):
    submit(page, {"host.packing_fraction": "0.71", "host.v0": "4", "q": "7.5"})
    sees(page, "#status", "done")
    sees(page, "#warnings", "unstable")
    sees(page, "#jobs a[aria-current=true]", "warning")
    assert list(curves(page, "correlator")) == ["theory (unstable)"]
    assert page.locator("#plot canvas").evaluate(COLORED_PIXELS) > 100
    choose(page, quantity="tagged-particle relaxation time")
    sees(page, "#plot", "nothing finite to draw. The message above says why")
    assert page.locator("#plot canvas").count() == 0


def test_a_simulation_is_laid_over_a_solve(page, server):
    host = {"packing_fraction": 0.41}
    times = {"equilibration": 0.01, "preparation": 0.01, "duration": 0.1}
    simulation = server.client.submit(
        {"kind": "simulate", "name": "overlay", "host": host, "q": [7.5], "t_max": 0.01, "seeds": 2}
        | {"particles": {"count": 64}, "numerics": times}
    )
    solve = server.client.submit({"host": host, "q": [5, 7.5]})
    result = simulation.wait(600, progress=False).result().sel(q=7.5, l=0, lp=0)
    measured, error = result.tagged[1:].real, result.tagged_error[1:]
    solve.wait(600, progress=False)
    open_job(page, solve)
    choose(page, overlay="overlay")
    sees(page, ".u-legend", "simulation")
    drawn = curves(page, "correlator")
    assert list(drawn) == ["theory", "simulation: φ = 0.41, v₀ = 0"]
    np.testing.assert_allclose([*drawn.values()][1], [np.log10(measured.t), measured])
    bars = np.reshape(page.evaluate(ERROR_BARS), (-1, 2)).T
    np.testing.assert_allclose(bars, [measured - error, measured + error], atol=1e-9)

    choose(page, q="5")
    sees(page, "#plot-notes", "The simulation is not drawn: it has no q = 5; its nearest is 7.5")
    assert list(curves(page, "correlator")) == ["theory"]


def test_bad_input_is_named_in_the_form(page):
    for field, text, complaint in [
        ("host.packing_fraction", "0,68", "write 0.68 or 0, 68"),
        ("host.packing_fraction", "0.6x", "is not a number"),
        ("host.packing_fraction", "0.77", "diverges"),
        ("host.v0", "-1", "host.v0: Input should be greater"),
    ]:
        submit(page, {field: text})
        sees(page, "#solve-errors", complaint)
    assert page.locator("[name='host.v0']").get_attribute("aria-invalid") == "true"


def test_progress_failures_cancel_and_retry(page, server, toys):
    toys.tell("hold", 0.3)
    toys.tell("fail", 0.2)
    job = server.client.submit(toys.spec([0.1, 0.2, 0.3]))
    open_job(page, job)
    sees(page, "#about", "1 of 3 tasks done")
    sees(page, "#failures", "At packing_fraction = 0.2: it was told to fail")
    sees(page, "#plot-notes", "φ = 0.3: no values")
    assert list(curves(page, "correlator")) == ["φ = 0.1"]
    assert page.locator("#progress").evaluate("bar => bar.value") == pytest.approx(2 / 3)
    page.get_by_role("button", name="Cancel job").click()
    sees(page, "#status", "cancelled")
    assert job.refresh().status == "cancelled"
    toys.release("hold", 0.3)
    toys.release("fail", 0.2)
    page.get_by_role("button", name="Retry").click()
    sees(page, ".u-legend", "φ = 0.3")


def test_a_member_signs_in_and_is_out_when_the_token_is_revoked(visitor, server, toys):
    sign_in(visitor, "wrong")
    sees(visitor, "#sign-in-error", "does not know this token")
    toys.tell("hold")
    job = server.client.submit(toys.spec(0.1))
    token = server.add_user("page-member")
    sign_in(visitor, f" {token} ")
    open_job(visitor, job)
    sees(visitor, "#plot", "The curves appear here")
    assert visitor.get_by_role("button", name="Cancel job").is_hidden()
    visitor.reload()
    sees(visitor, "#about", job.id)
    with server.ledger() as db:
        people.revoke(db, token)
    sees(visitor, "#sign-in-error", "no longer valid")
    assert visitor.locator("main").is_hidden()
    job.cancel()
