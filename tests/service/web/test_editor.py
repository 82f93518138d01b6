"""Submitting jobs from the page."""

import json

import numpy as np
import pytest

from abpmct.jobs.registry import KINDS, parse_spec
from tests.service.web.support import (
    COLORS,
    SHORT,
    choose,
    curves,
    field,
    fill,
    open_job,
    press,
    sees,
    spreadsheet,
    submit,
)


def spec_of(server, job):
    return server.http.get(f"/v1/jobs/{job.id}/spec").json()


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def test_a_calibrated_solve_and_a_simulation_match_in_color_also_after_a_reload(page, server):
    press(page, "New solve")
    fill(page, {"name": "calibrated", "host.packing_fraction": "0.6, 0.77", "q": "2.5, 7.5"})
    sees(page, "#editor-errors", "calibration")
    field(page, "calibration").select_option(label="default")
    sees(page, "#estimate", "2 tasks")
    solve = submit(page, server)
    assert solve.result().theory_packing_fraction[1] < 0.7

    press(page, "New simulation")
    for name in ("glass-line", "power-law", "simulate"):
        tab(page, name)
    assert field(page, "q").input_value() == "2.5, 7.5"
    assert field(page, "host.packing_fraction").input_value() == "0.6, 0.77"
    fill(page, {"name": "from the form", "host.packing_fraction": "0.77, 0.6", "seeds": "2"})
    fill(page, {"t_max": "0.01", "particles.count": "100"})
    fill(page, {f"numerics.{name}": str(time) for name, time in SHORT.items()})
    submit(page, server)

    open_job(page, solve)
    choose(page, q="2.5", overlay="from the form")
    sees(page, ".u-legend", "simulation")
    drawn, colors = curves(page, "correlator"), page.evaluate(COLORS)
    assert len(set(colors.values())) == 2
    for label in ("φ = 0.6", "φ = 0.77"):
        assert colors[f"simulation: {label}"] == colors[label]
    page.reload()
    np.testing.assert_equal(curves(page, "correlator"), drawn)
    assert page.evaluate(COLORS) == colors


def test_bad_input_is_named_in_the_form(page):
    press(page, "New solve")
    for name, text, complaint in [
        ("host.packing_fraction", "0,68", "write 0.68 or 0, 68"),
        ("host.packing_fraction", "0.6x", "is not a number"),
        ("host.packing_fraction", "0.5:0.7", "write a range as"),
        ("host.packing_fraction", "0.77", "diverges"),
        ("host.v0", "-1", "host.v0: Input should be greater"),
    ]:
        fill(page, {name: text})
        sees(page, "#editor-errors", complaint)
    assert field(page, "host.v0").get_attribute("aria-invalid") == "true"


def test_the_estimate_comes_before_the_job(page, server):
    press(page, "New simulation")
    fill(page, {"host.packing_fraction": "0.5 to 0.7, 3 values", "t_max": "1e5", "seeds": "100"})
    sees(page, "#estimate .warn", "300 tasks")
    held = []
    page.route("**/v1/estimate?", lambda route: held.append(route))
    with page.expect_request("**/v1/estimate?"):
        fill(page, {"seeds": "1"})
    assert page.locator("#submit").is_disabled()
    assert "300" not in page.locator("#estimate").inner_text()


def test_species_are_entered_edited_and_resubmitted(page, server, toys):
    press(page, "New solve")
    tab(page, "toy-mean")
    for name in ("<b>a.b", "rest"):
        press(page, "Add a species")
        page.keyboard.type(name)
    fill(page, {"host.species.<b>a.b.fraction": "0.1, 0.3", "host.species.<b>a.b.v0": "8"})
    fill(page, {"host.packing_fraction": "0.4", "tag": str(toys.folder)})
    field(page, "tracer.like").select_option(label="each species")
    first = submit(page, server)
    sizes = dict(first.result().diffusion.sizes)
    assert sizes == {"<b>a.b_fraction": 2, "tracer_like": 2}

    press(page, "Edit and resubmit")
    fill(page, {"host.species.rest.diameter": "1.4"})
    expected = spec_of(server, first)
    expected["host"]["species"]["rest"]["diameter"] = 1.4
    assert spec_of(server, submit(page, server)) == expected


def test_a_table_is_read_as_the_library_reads_it(page, server, tmp_path):
    (path := tmp_path / "S(q) neu.txt").write_bytes(spreadsheet())
    (bad := tmp_path / "notes.txt").write_text("nothing here")
    spec = {"host": {"packing_fraction": 0.5}, "q": [7.5], "structure": {"table": path.name}}
    expected = parse_spec(spec, tmp_path).model_dump(mode="json")
    press(page, "New solve")
    fill(page, {"host.packing_fraction": "0.5", "q": "7.5"})
    field(page, "structure.table").set_input_files(bad)
    sees(page, "#editor-errors", "structure.table: notes.txt: the file holds no numbers")
    press(page, "Remove")
    field(page, "structure.table").set_input_files(path)
    sees(page, ".chosen", path.name)
    assert spec_of(server, submit(page, server)) == expected

    (job := tmp_path / "job.toml").write_text(
        f'q = [7.5]\nhost.packing_fraction = 0.5\nstructure.table = "{path.name}"', "utf-16"
    )
    press(page, "Edit and resubmit")
    sees(page, ".chosen", "450 rows")
    tab(page, "as text")
    page.get_by_label("Open a job's file").set_input_files(job)
    sees(page, "#editor-errors", "was not sent with the job")
    page.get_by_label("Tables that it names").set_input_files(path)
    assert spec_of(server, submit(page, server)) == expected


def test_the_box_takes_toml_and_json_and_names_the_line_at_fault(page, server):
    press(page, "Other")
    page.locator("#spec").fill('kind = "free"\nq = [7,5]\nt_max = 0,1')
    sees(page, "#editor-errors", "line 3")
    page.locator("#spec").fill('{"kind": "free", "q": [7.5], "tracer": {"v0": 3}}')
    assert submit(page, server).result().tracer_v0 == 3


HOST = {"packing_fraction": [0.5], "species": {"a b": {"fraction": 0.5, "D_t": 2}, "c": {}}}
SPECS = {
    "solve": {"host": HOST, "tracer": {"like": "a b", "D_t": 1}, "calibration": "default"},
    "simulate": {"host": HOST, "seeds": [3], "trajectory": {}, "average": ["transient"]},
    "glass-line": {"tracer": {}, "numerics": {"block_steps": 128}},
    "free": {"tracer": {"v0": [1 / 3, 2]}, "name": 'a "b"'},
    "calibrate": {"host": {"packing_fraction": [0.5, 0.6]}, "fit": {"q": 5}},
    "power-law": {"source": {"packing_fraction": [0.5, 0.6, 0.65], "tau": [[1, None, 9]]}},
}


EDIT = "async (spec) => (await import('./static/editor.js')).openEditor(JSON.parse(spec))"


@pytest.mark.parametrize("kind", KINDS)
def test_a_spec_passes_unchanged_through_its_form_and_the_box(page, kind):
    spec = parse_spec({"kind": kind} | SPECS[kind]).model_dump(mode="json")
    for step in (lambda: page.evaluate(EDIT, json.dumps(spec)), lambda: tab(page, "as text")):
        with page.expect_request("**/v1/estimate?") as sent:
            step()
        assert parse_spec(sent.value.post_data_json).model_dump(mode="json") == spec


def test_the_tracer_of_a_mixture_is_one_of_its_disks_unless_chosen_otherwise(page):
    press(page, "New solve")
    like = page.locator('#editor [name="tracer.like"]')
    for name in ("large", "small"):
        press(page, "Add a species")
        page.keyboard.type(name)
    assert (like.is_visible(), like.input_value()) == (True, "large")
    tab(page, "simulate")
    fill(page, {"host.species.large": "big"})
    assert like.input_value() == "big"
    like.select_option(label="no species")
    with page.expect_request("**/v1/estimate?") as sent:
        fill(page, {"host.species.big.fraction": "0.5"})
    assert "tracer" not in sent.value.post_data_json
    tab(page, "solve")
    assert like.input_value() == "no species"
    fill(page, {"host.species.big.diameter": "1.2", "host.species.small.diameter": "0.8"})
    sees(page, "#editor-warnings", "like none of the mixture's disks")


def test_species_that_are_added_to_an_earlier_job_give_it_their_tracer(page):
    spec = parse_spec({"kind": "solve", "host": {"packing_fraction": 0.5}}).model_dump(mode="json")
    page.evaluate(EDIT, json.dumps(spec))
    press(page, "Add a species")
    with page.expect_request(lambda to: "estimate" in to.url and "large" in to.post_data) as sent:
        page.keyboard.insert_text("large")
    assert sent.value.post_data_json["tracer"] == {"like": "large"}
