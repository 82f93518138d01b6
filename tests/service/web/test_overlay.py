"""An overlay is at the state of the curves under it, or says that it is not."""

from tests.service.web.support import choose, curves, finished, open_job, sees


def mixture(server, toys, packing_fraction, fraction):
    species = {"swimmers": {"fraction": fraction, "v0": 8}, "rest": {}}
    host = {"packing_fraction": packing_fraction, "species": species}
    return finished(server, toys.spec(0, host=host, tracer={"like": "rest"}))


def lay_over(page, job, other):
    open_job(page, job)
    curves(page, "correlator")
    page.goto(f"{page.url}?overlay={other.id}")
    sees(page, ".u-legend", "toy: ")


def test_both_jobs_go_to_the_state_that_they_share(page, server, toys):
    job, other = mixture(server, toys, [0.4, 0.5], [0.1, 0.3]), mixture(server, toys, [0.5], 0.3)
    lay_over(page, job, other)
    assert page.locator("[name='at.swimmers_fraction']").input_value() == "0.3"
    assert list(curves(page, "correlator")) == ["φ = 0.4", "φ = 0.5", "toy: φ = 0.5"]
    assert " is at " not in page.locator("#plot-notes").inner_text()
    titles = page.locator(".menus label > span").all_inner_texts()
    assert len(titles) == len(set(titles))

    choose(page, swimmers_fraction="0.1")
    note = (
        "is at swimmers fraction = 0.3, but the nearest curve under it at swimmers fraction = 0.1"
    )
    sees(page, "#plot-notes", note)


def test_an_overlay_follows_the_next_choice_under_it(page, server, toys):
    job, other = (mixture(server, toys, 0.4, [0.1, 0.2, last]) for last in (0.3, 0.4))
    lay_over(page, job, other)
    choose(page, swimmers_fraction="0.1")
    page.locator("[name='overlay.swimmers_fraction']").select_option("0.4")
    sees(page, "#plot-notes", "is at swimmers fraction = 0.4")
    choose(page, swimmers_fraction="0.2")
    page.locator("#plot-notes", has_not_text=" is at ").wait_for()
    assert page.locator("[name='overlay.swimmers_fraction']").input_value() == "0.2"
