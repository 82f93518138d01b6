"""A finding reaches all that uses the variables it concerns, and nothing else."""

import warnings

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.plots import plot, plot_comparison
from abpmct.results.findings import finding, with_findings
from tests.abpmct.analysis.support import made_up


@pytest.fixture(scope="module")
def sweep():
    """Sound at v0 = 0, and unstable at 25."""
    return abpmct.solve(host={"packing_fraction": 0.68, "v0": [0, 25]}, q=[7.5])


@pytest.fixture(scope="module")
def simulation():
    return made_up(host={"packing_fraction": [0.5, 0.6, 0.7, 0.75], "v0": [0, 2]})


def marked(result, *marks):
    """Add a finding for each (mark, variable, point, q), whose message ends in the mark."""
    made = (
        finding("failed", name, only_q=q, reason=f"<{mark}").at(point)
        for mark, name, point, q in marks
    )
    return with_findings(result, made)


def marks(result):
    """The variables of each marked finding that a result holds."""
    rows = abpmct.findings(result).query("code == 'failed'").itertuples()
    return {row.message.rpartition("<")[2]: set(row.variables) for row in rows}


def test_the_table_has_a_row_for_each_warning(sweep):
    table = abpmct.findings(sweep)
    assert list(table.columns) == ["code", "variables", "v0", "message"]
    assert list(table.message) == sweep.attrs["warnings"] and len(table)
    assert set(table.code) == {"unstable"} and set(table.v0) == {25}
    concerned = set().union(*table.variables)
    assert {"tagged", "tau_tagged", "diffusion"} <= concerned <= set(sweep.data_vars)
    assert "structure_factor" not in concerned


def test_a_sound_result_has_an_empty_table():
    table = abpmct.findings(abpmct.free(q=[1]))
    assert table.empty and list(table.columns) == ["code", "variables", "message"]


def test_a_bare_sentence_is_unclassified_and_reaches_everything(sweep):
    earlier = sweep.sel(v0=0).drop_attrs().assign_attrs(warnings="viscosity is NaN.")
    (row,) = abpmct.findings(earlier).itertuples()
    assert (row.code, row.variables) == ("unclassified", tuple(sorted(sweep.data_vars)))
    assert abpmct.spectrum(earlier, "tagged").attrs["warnings"][0] == "viscosity is NaN."


def test_a_spectrum_keeps_the_instability_and_does_not_ask_for_more_time(sweep):
    with pytest.warns(abpmct.ResultWarning, match="Unstable") as given:
        spectra = abpmct.spectrum(sweep.sel(v0=25))
    table = abpmct.findings(spectra)
    assert [str(one.message) for one in given] == list(table.message)
    assert {one.filename for one in given} == {__file__}
    assert "susceptibility_tagged" in table[table.code == "unstable"].variables.iloc[0]
    assert "decay_unfinished" not in set(table.code) and "t_max" not in " ".join(table.message)
    assert "unstable" not in set(abpmct.findings(abpmct.spectrum(sweep.sel(v0=0))).code)


def test_a_spectrum_takes_the_findings_of_its_own_decays(simulation):
    result = marked(
        simulation,
        ("decay", "tagged", {}, None),
        ("error", "tagged_error", {}, None),
        ("tau", "tau_tagged", {}, None),
        ("msd", "msd", {}, None),
    )
    errors = {"reactive_tagged_error", "susceptibility_tagged_error"}
    assert marks(abpmct.spectrum(result)) == {
        "decay": {"reactive_tagged", "susceptibility_tagged", *errors},
        "error": errors,
    }


def test_a_comparison_takes_those_of_its_points_and_wave_numbers(simulation):
    theory = marked(
        simulation.assign_attrs(kind="solve").sel(packing_fraction=[0.5, 0.6], q=[7.5]),
        ("theory", "tagged", {"packing_fraction": 0.5, "v0": 2.0}, None),
        ("not simulated", "tagged", {"packing_fraction": 0.6, "v0": 2.0}, None),
        ("msd", "msd", {}, None),
    )
    simulated = marked(
        simulation.sel(packing_fraction=[0.5, 0.7]),
        ("simulation", "tau_tagged", {}, [7.5]),
        ("error", "tau_tagged_error", {}, None),
        ("other q", "tau_tagged", {}, [2.5]),
        ("not solved", "tau_tagged", {"packing_fraction": 0.7}, None),
    )
    with pytest.warns(abpmct.ResultWarning, match="In the (theory|simulation)"):
        table = abpmct.compare(theory, simulated)
    errors = {"tau_simulation_error", "tau_ratio_error"}
    assert marks(table) == {
        "theory": {"tau_theory", "tau_ratio", "tau_ratio_error"},
        "simulation": {"tau_simulation", "tau_ratio", *errors},
        "error": errors,
    }
    assert abpmct.findings(table).loc[0, ["packing_fraction", "v0"]].tolist() == [0.5, 2]
    with pytest.warns(abpmct.ResultWarning, match="<msd") as given:
        plot_comparison(theory, simulated, "msd")
    assert len(given) == 1


def test_a_comparison_passes_on_an_instability(sweep):
    simulated = sweep.assign_attrs(kind="simulate", warnings=[]).fillna(1)
    table = abpmct.findings(abpmct.compare(sweep, simulated))
    assert table[table.code == "unstable"].v0.tolist() == [25]


def test_a_power_law_takes_those_of_the_times_that_it_fits(simulation):
    result = marked(
        simulation,
        ("fitted", "tagged", {"packing_fraction": 0.7, "v0": 2.0}, None),
        ("outside", "tagged", {"packing_fraction": 0.5, "v0": 2.0}, None),
        ("other q", "tau_tagged", {}, [2.5]),
        ("msd", "msd", {}, None),
    )
    fit = abpmct.power_law(result, window=[0.55, 0.8], gamma=2)
    assert marks(fit) == {"fitted": set(fit.data_vars)}
    assert marks(abpmct.power_law(result.sel(v0=0), gamma=2)) == {}


def test_a_calibration_tells_its_line_from_its_factor(simulation):
    result = marked(
        simulation.sel(packing_fraction=[0.5, 0.6]),
        ("passive", "tagged", {"packing_fraction": 0.5, "v0": 0.0}, None),
        ("active", "msd", {"packing_fraction": 0.6, "v0": 2.0}, None),  # A thin bath's is fitted.
        ("msd", "msd", {"v0": 0.0}, None),
    )
    found = marks(abpmct.calibrate(result))
    assert set(found) == {"passive", "active"}
    assert {"slope", "velocity_factor"} <= found["passive"]
    assert "velocity_factor" in found["active"] and "slope" not in found["active"]


def test_a_picture_counts_the_findings_of_what_it_shows(sweep):
    def warned(*args, **select):
        return "warning" in plot(sweep, *args, **select).get_suptitle()

    assert warned() and warned("tagged", v0=25)
    assert not warned("tagged", v0=0) and not warned("structure_factor")


def test_a_failure_costs_a_sweep_one_point_and_a_bug_keeps_its_traceback(monkeypatch):
    source = {"packing_fraction": [0.6, 0.65, 0.68], "state": {"v0": [0, 1]}}
    source["tau"] = [[0.1, 0.5, 9], [3, 2, 1]]
    fit = abpmct.power_law(source, gamma=2)
    assert np.isfinite(fit.amplitude).values.tolist() == [True, False]
    assert abpmct.findings(fit).query("code == 'failed'").v0.tolist() == [1]

    def bug(*_):
        return np.zeros(2) + np.zeros(3)

    for place in ("analysis.power_law.fit_curve", "jobs.kinds.power_law._check_label"):
        monkeypatch.setattr(f"abpmct.{place}", bug)
        with warnings.catch_warnings(action="error"), pytest.raises(ValueError) as caught:
            abpmct.power_law(source, gamma=2)
        assert caught.type is ValueError and caught.traceback[-1].name == "bug"


def test_the_table_of_a_selection_lists_what_concerns_it(sweep):
    assert abpmct.findings(sweep.sel(v0=[0])).empty
    assert abpmct.findings(sweep[["structure_factor"]]).empty
    assert set(abpmct.findings(sweep[["msd"]]).variables) == {("msd",)}


def test_an_instability_survives_new_labels_and_is_missed_after_a_concatenation(sweep):
    rescaled = sweep.assign_coords(v0=3 * sweep.v0)
    assert "unstable" in set(abpmct.findings(abpmct.spectrum(rescaled, "tagged")).code)
    sound = abpmct.solve(host={"packing_fraction": 0.68, "v0": [0]}, q=[7.5])
    table = abpmct.findings(xr.concat([sound, sweep.sel(v0=[25])], "v0"))
    assert table[["code", "v0"]].values.tolist() == [["findings_lost", 25]]


def test_the_gaps_of_a_spectrum_and_a_comparison_name_their_points(sweep):
    assert set(abpmct.findings(abpmct.spectrum(sweep)).v0) == {25}
    simulated = sweep.assign_attrs(kind="simulate", warnings=[]).fillna(1)
    simulated["tau_tagged_error"] = 0.1 * simulated.tau_tagged
    assert set(abpmct.findings(abpmct.compare(sweep, simulated)).v0) == {25}
    assert "warnings" in plot_comparison(sweep, simulated).get_suptitle()


def test_a_note_on_one_swept_value_spares_the_others():
    host = {"packing_fraction": [0.3, 0.77], "v0": [0, 10]}
    result = abpmct.solve(host=host, q=7.5, t_max=1e-4, calibration="default")
    table = abpmct.findings(result).query("code == 'calibration_extrapolated'").fillna(-1)
    assert table[["packing_fraction", "v0"]].values.tolist() == [[0.3, -1], [-1, 10]]
    assert set(abpmct.findings(result.sel(packing_fraction=0.77, v0=0)).code) == {"undecided"}


def test_a_calibrated_solve_has_the_doubts_of_its_calibration(simulation):
    fitted = abpmct.calibrate(
        marked(
            simulation.sel(packing_fraction=[0.5, 0.6]),
            ("line", "tagged", {"packing_fraction": 0.5, "v0": 0.0}, None),
            ("factor", "msd", {"packing_fraction": 0.6, "v0": 2.0}, None),
        )
    )
    result = abpmct.solve(host={"packing_fraction": 0.6, "v0": [0, 2]}, q=7.5, calibration=fitted)
    assert set(marks(result)) == {"line", "factor"} and set(marks(result.sel(v0=0))) == {"line"}


def test_an_unfinished_solve_and_a_small_tracer_spare_what_is_sound():
    fields = {"host": {"packing_fraction": 0.64}, "q": [2, 7.5], "t_max": 1}
    result = abpmct.solve(**fields, tracer={"diameter": [0.3, 1]})
    tau = result[["tau_tagged"]].sel(tracer_diameter=1)
    assert abpmct.findings(tau.sel(q=7.5)).empty and np.isfinite(tau.tau_tagged.sel(q=7.5))
    assert abpmct.findings(tau.sel(q=2)).code.tolist() == ["undecided"]
    assert "low_cutoff" in set(abpmct.findings(result).code)
    assert abpmct.findings(result[["collective"]]).empty
