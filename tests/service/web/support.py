"""What the tests of the page share."""

import csv

import numpy as np

from tests.abpmct.structure.support import fmt_direct_correlation

#: Keeps each plot that the page makes, so that a test can read what is drawn.
SPY = """addEventListener("DOMContentLoaded", () => {
  const Real = uPlot;
  window.uPlot = new Proxy(Real, { construct: (_, args) => (window.drawn = new Real(...args)) });
})"""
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
COLORS = (
    """() => Object.fromEntries(drawn.series.slice(1).map((one) => [one.label, one.stroke()]))"""
)
#: Simulations that take a moment.
SHORT = {"equilibration": 0.01, "preparation": 0.01, "duration": 0.1}


def spreadsheet(packing_fraction=0.5):
    """S(q) as a spreadsheet saves it in much of Europe."""
    q = np.arange(1, 451) / 10
    S = 1 / (1 - 4 * packing_fraction / np.pi * fmt_direct_correlation(q, packing_fraction))
    rows = (f"{one:.1f}\t{value:.8f}".replace(".", ",") for one, value in zip(q, S, strict=True))
    return "\r\n".join(["q\tS", *rows]).encode("utf-16")


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()


def sees(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for()


def press(page, name):
    page.get_by_role("button", name=name).click()


def field(page, name):
    """An input of the form, with its section unfolded."""
    found = page.locator(f'#editor [name="{name}"]')
    found.evaluate("input => input.closest('details')?.setAttribute('open', '')")
    return found


def fill(page, fields):
    for name, text in fields.items():
        field(page, name).fill(text)


def submit(page, server):
    """Gives the job, once the page shows that it is done."""
    page.locator("#submit:enabled").wait_for()
    assert page.locator("#editor-errors").inner_text() == ""
    before = page.url
    page.locator("#submit").click()
    page.wait_for_url(lambda url: url != before)
    job = server.client.job(page.url.partition("#")[2])
    sees(page, "#about", job.id)
    sees(page, "#status", "done")
    return job.refresh()


def finished(server, spec):
    return server.client.submit(spec).wait(600, progress=False)


def open_job(page, job):
    page.locator(f"#jobs a[href='#{job.id}']").click()
    sees(page, "#about", job.id)


def choose(page, **labels):
    """By a menu's name, or by the dimension that it selects from."""
    for name, label in labels.items():
        menu = page.locator(f'#job select:is([name="{name}"], [name="at.{name}"])')
        menu.select_option(label=label)


def curves(page, about):
    """The points of each drawn curve, once the plot's description has `about` in it."""
    page.locator(f"#plot[aria-label*='{about}'] canvas").wait_for()
    return {label: np.array(points).T for label, points in page.evaluate(CURVES).items()}


def download(page, button):
    with page.expect_download() as started:
        press(page, button)
    return started.value.path()


def saved_curves(page):
    with download(page, "These curves").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
