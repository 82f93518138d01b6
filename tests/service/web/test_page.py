"""Signing in and following jobs, in headless Chromium against a real service."""

import httpx
import pytest

from abpmct_service.ledger import people
from tests.service.web.support import curves, finished, open_job, press, sees, sign_in


def test_the_files_need_no_token_and_are_only_the_pages_own(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=300) as http:
        assert "default-src 'none'" in http.get("/").headers["Content-Security-Policy"]
        assert "MIT License" in http.get("/static/uPlot.LICENSE.txt").text
        for name in ("absent.js", "..%2F__init__.py", "%2E%2E"):
            assert http.get(f"/static/{name}").status_code == 404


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
    assert visitor.get_by_role("button", name="Delete").is_hidden()
    visitor.reload()
    sees(visitor, "#about", job.id)
    with server.ledger() as db:
        people.revoke(db, token)
    sees(visitor, "#sign-in-error", "no longer valid")
    assert visitor.locator("main").is_hidden()
    job.cancel()


def test_a_job_low_in_a_long_list_opens_in_view(page, server, toys):
    toys.tell("warn")
    jobs = [finished(server, toys.spec(0.1, name=f"job {k}")) for k in range(25)]
    for width, height in ((1280, 800), (390, 800)):
        page.set_viewport_size({"width": width, "height": height})
        page.goto(f"{server.url}/#")
        sees(page, "#jobs", "job 24")
        open_job(page, jobs[0])
        curves(page, "correlator")
        for part in ("#warnings", "#plot"):
            assert 0 < page.locator(part).bounding_box()["y"] < height - 100
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_job_is_found_and_deleted(page, server, toys):
    wanted, other = (finished(server, toys.spec(0.1, name=name)) for name in ("a 5% Needle", "hay"))
    for text, job in (("5% needle", wanted), (other.id, other)):
        page.get_by_label("Search").fill(text)
        sees(page, "#jobs li:only-child", job.info.name)
    open_job(page, other)
    page.once("dialog", lambda question: question.dismiss())
    press(page, "Delete")
    assert other.refresh().status == "done"
    page.once("dialog", lambda question: question.accept())
    press(page, "Delete")
    sees(page, "#jobs", "No job matches")
    assert server.http.get(f"/v1/jobs/{other.id}").status_code == 404


@pytest.mark.parametrize("status", [429, 503])
def test_the_page_waits_when_it_is_told_to(page, server, toys, status):
    job, held = finished(server, toys.spec(0.1)), []

    def answer(route):
        if held:
            return held.append(route)
        held.append(route)
        refusal = {"detail": "it is crowded; try again in 1 s"}
        return route.fulfill(status=status, headers={"Retry-After": "1"}, json=refusal)

    page.route("**/data/tagged?*", answer)
    page.evaluate("""() => new MutationObserver(() => (window.told ||= waiting.textContent))
        .observe(waiting, { childList: true })""")
    with page.expect_response(lambda response: response.status == status):
        open_job(page, job)
    while len(held) < 2:
        page.wait_for_timeout(100)
    assert page.evaluate("told") == "Waiting for the service: it is crowded."
    assert page.locator("#plot").inner_text() == "Loading…"
    held[1].continue_()
    curves(page, "correlator")
    assert page.locator("#waiting").is_hidden()
