"""Spectra, saved pictures, and text that must stay readable."""

import re
from xml.etree import ElementTree

import numpy as np

import abpmct
from tests.service.web.support import choose, curves, download, finished, open_job, press, sees

SVG = "{http://www.w3.org/2000/svg}"
CLIPPED = """() => [...document.querySelectorAll(".notice")]
  .filter((box) => box.scrollHeight > box.clientHeight + 1).map((box) => box.id)"""
#: The room that the longest tick leaves between itself and the title of the y-axis.
ROOM = """() => {
  const axis = drawn.axes[1], ctx = document.createElement("canvas").getContext("2d");
  ctx.font = "13px system-ui, sans-serif";
  const longest = Math.max(...axis._values.map((text) => ctx.measureText(text).width));
  return axis._size - axis.ticks.size - axis.gap - longest;
}"""


def test_a_spectrum_is_the_librarys_and_is_saved_as_svg(page, server):
    job = finished(server, {"kind": "free", "name": "<a&b>", "q": [7.5], "t_max": 0.1})
    spectra = abpmct.spectrum(job.result().sel(q=7.5, l=0, lp=0))
    expected = spectra.susceptibility_tagged.real.dropna("omega")
    open_job(page, job)
    curves(page, "correlator")
    page.locator("[name=quantity]").select_option("susceptibility_tagged", timeout=5000)
    ((x, y),) = curves(page, "frequency").values()
    np.testing.assert_allclose([10**x, 10**y], [expected.omega, expected])
    sees(page, "#plot-findings", spectra.attrs["warnings"][0])

    root = ElementTree.parse(download(page, "SVG")).getroot()
    texts = [text.text for text in root.iter(f"{SVG}text")]
    assert texts[0] == "<a&b>"
    assert any("frequency" in text for text in texts)
    assert not list(root.iter(f"{SVG}image"))
    line = max((path.get("d") for path in root.iter(f"{SVG}path")), key=len)
    points = np.array(re.findall(r"[ML](\S+) ([^ML]+)", line), float)
    for drawn, values, sign in zip(points.T, (x, y), (1, -1), strict=True):
        assert sign * np.corrcoef(drawn, values)[0, 1] > 1 - 1e-8
    # The line breaks at the frequencies that have no value.
    assert line.count("M") == 1 + (np.diff(x) > 0.06).sum() > 1


def test_a_spectrum_starts_a_few_decades_below_its_peak(page, server):
    open_job(page, finished(server, {"kind": "free", "q": [10], "t_max": 1e8}))
    curves(page, "correlator")
    for quantity, about in (("susceptibility_tagged", "χ″"), ("reactive_tagged", "χ′")):
        page.locator("[name=quantity]").select_option(quantity, timeout=5000)
        ((x, _),) = curves(page, about).values()
        assert x[0] == -8
        assert -2 < page.evaluate("drawn.scales.x.min") < 0


def test_warnings_and_ticks_are_whole_on_a_phone(page, server, toys):
    toys.tell("warn")
    job = finished(server, toys.spec([0.5 + k * 1e-7 for k in range(12)]))
    page.set_viewport_size({"width": 380, "height": 800})
    open_job(page, job)
    curves(page, "correlator")
    assert page.evaluate(CLIPPED) == []
    assert page.locator("#warnings li:visible").count() == 2
    page.locator("#warnings + button").click()
    assert page.locator("#warnings li:visible").count() == 12
    assert page.evaluate(CLIPPED) == []
    press(page, "Show fewer")

    choose(page, quantity="long-time diffusion coefficient", scale="linear")
    curves(page, "diffusion")
    assert page.evaluate(ROOM) > 0
