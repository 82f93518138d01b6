import shutil

import pytest

from tests.service.web.support import SPY, sees, sign_in

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no chromium on PATH, so the web page is not tested")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        arguments = [*QUIET, "--disable-gpu", "--disable-quic", "--no-first-run"]
        with playwright.chromium.launch(executable_path=path, args=arguments) as browser:
            yield browser


@pytest.fixture
def visitor(browser, server):
    """The page before signing in. A script error or a request to another host fails the test."""
    faults = []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(300_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda note: "Security Policy" in note.text and faults.append(note.text))
        page.on("request", lambda sent: server.url in sent.url or faults.append(sent.url))
        page.add_init_script(SPY)
        page.goto(server.url)
        yield page
    assert faults == []


@pytest.fixture
def page(visitor, server):
    sign_in(visitor, server.token)
    sees(visitor, "#user", "owner")
    return visitor
