import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct import analysis
from abpmct.analysis.calibration import default_calibration
from abpmct.jobs.registry import identity, parse_spec
from abpmct.plots import plot
from tests.abpmct.analysis.support import KNOWN, made_up
from tests.abpmct.measurement.support import unexplained


@pytest.fixture(scope="module")
def passive():
    return made_up(host={"packing_fraction": [0.6, 0.7, 0.76]})


@pytest.fixture(scope="module")
def active():
    return made_up(host={"packing_fraction": 0.74, "v0": [2, 4]}, tracer={"v0": 0})


@pytest.fixture(scope="module")
def fitted(passive, active):
    return abpmct.calibrate(passive, active)


def test_a_known_map_is_recovered(fitted):
    for name, value in KNOWN.items():
        assert fitted[name] == pytest.approx(value, rel=1e-3)
    np.testing.assert_allclose(fitted.theory_packing_fraction, [0.56, 0.63, 0.672], atol=2e-5)
    np.testing.assert_allclose(fitted.theory_v0, [[3.2, 6.4]], rtol=2e-3)
    np.testing.assert_allclose(fitted.passive_tau_ratio, 1, atol=2e-3)
    np.testing.assert_allclose(fitted.active_tau_ratio, 1, atol=2e-3)
    assert abs(fitted.packing_fraction_residual).max() < 2e-5
    assert fitted.active_misfit.max() < 1e-3
    assert [len(ax.lines) > 0 for ax in plot(fitted).axes] == [True, True]


def test_a_pair_moves_by_its_error_when_the_curve_does(passive, fitted):
    shifted = abpmct.calibrate(passive.assign(tagged=passive.tagged + 0.01))
    change = shifted.theory_packing_fraction - fitted.theory_packing_fraction
    np.testing.assert_allclose(change, fitted.theory_packing_fraction_error, rtol=0.15)
    assert np.isnan(shifted.velocity_factor)


def test_a_solve_names_a_calibration_and_records_both_sets_of_values(fitted, tmp_path):
    fitted.to_netcdf(tmp_path / "map.nc", engine="h5netcdf")
    fields = {"host": {"packing_fraction": 0.7, "v0": [0, 2]}, "tracer": {"v0": 3}, "q": 7.5}
    result = abpmct.solve(**fields, calibration=fitted)
    xr.testing.assert_equal(result, abpmct.solve(**fields, calibration=tmp_path / "map.nc"))
    assert result.packing_fraction == 0.7
    assert result.theory_packing_fraction == pytest.approx(0.63, abs=1e-4)
    np.testing.assert_allclose(result.theory_v0, [0, 3.2], rtol=1e-3)
    np.testing.assert_allclose(result.theory_tracer_v0, [3, 4.8], rtol=1e-3)
    # It was fitted at 0.74, to a passive tracer.
    codes = abpmct.findings(result).code.tolist()
    assert codes == ["velocity_factor_extrapolated", "tracer_not_calibrated"]
    as_fitted = {"host": {"packing_fraction": 0.74, "v0": [0, 2]}, "tracer": {"v0": 0}, "q": 7.5}
    assert abpmct.solve(**as_fitted, calibration=fitted).attrs["warnings"] == []
    other = made_up(size_std=0.1, **fields)
    assert "for size_std = 0.2" in abpmct.compare(result, other).attrs["warnings"][0]


def keys(spec):
    spec = parse_spec(spec)
    return {identity(task) for point in spec.points() for task in spec.tasks(point)}


def test_a_calibrated_solve_is_the_plain_solve_at_the_mapped_values():
    calibrated = {"host": {"packing_fraction": 0.7, "v0": 2}, "calibration": KNOWN}
    assert keys(calibrated) == keys({"host": {"packing_fraction": 0.63, "v0": 3.2}})


def test_the_tasks_of_a_calibration_are_those_of_simulations():
    job = {"kind": "calibrate", "host": {"packing_fraction": [0.6, 0.7], "v0": [0, 4]}, "seeds": 2}
    hosts = [(0.6, 0), (0.7, 0), (0.7, 4)]
    shared = {"kind": "simulate", "q": [7.5], "seeds": 2}
    each = (keys(shared | {"host": {"packing_fraction": eta, "v0": v0}}) for eta, v0 in hosts)
    assert keys(job) == set().union(*each)


def test_use_beyond_the_fit_is_flagged_or_refused(fitted, tmp_path):
    def spec(**fields):
        fields = {"host": {"packing_fraction": 0.7}, "calibration": fitted} | fields
        return parse_spec(fields, tmp_path)

    notes = spec(host={"packing_fraction": 0.4, "v0": 9, "D_r": 5}).notes()
    notes = " ".join(one.message for one in notes)
    assert "packing_fraction from 0.6 to 0.76; at 0.4" in notes
    assert "v0 from 2 to 4; at 9" in notes
    assert "fitted at D_r = 1" in notes
    with pytest.raises(ValueError, match=r"holds for structure\.model = 'fmt'"):
        spec(structure={"model": "baus-colot"})
    with pytest.raises(ValueError, match=r"maps packing_fraction to 0\.77"):
        spec(host={"packing_fraction": 0.9})
    with pytest.raises(ValueError, match="no fitted line"):
        spec(calibration=fitted.where(False))
    with pytest.raises(ValueError, match='A calibration is "default"'):
        abpmct.solve(host={"packing_fraction": 0.7}, calibration="defualt")


def test_a_point_that_cannot_be_fitted_is_left_out_and_named(passive):
    result = abpmct.calibrate(passive.sel(t=slice(0, 0.3)))
    assert result.slope == pytest.approx(0.7, rel=1e-3)
    assert np.isnan(result.theory_packing_fraction.sel(packing_fraction=0.76))
    (warning,) = result.attrs["warnings"]
    assert "packing_fraction = 0.76" in warning and "raise t_max" in warning


def test_the_shipped_calibration_is_near_the_pairs_of_another_implementation():
    shipped = default_calibration()
    known = {0.5: 0.494, 0.7: 0.628, 0.77: 0.680}
    matched = shipped.theory_packing_fraction.sel(packing_fraction=list(known))
    np.testing.assert_allclose(matched[1:], list(known.values())[1:], atol=0.004)
    assert matched[0] == pytest.approx(known[0.5], abs=0.01)
    assert shipped.intercept + 0.77 * shipped.slope == pytest.approx(0.680, abs=0.004)
    assert 1.3 < shipped.velocity_factor < 1.7


def shipped_spec():
    return parse_spec(tomllib.loads(Path(analysis.__file__).with_name("default.toml").read_text()))


def test_the_shipped_calibration_is_the_result_of_the_spec_beside_it():
    assert shipped_spec() == parse_spec(json.loads(default_calibration().attrs["spec"]))


@pytest.mark.long
def test_that_spec_makes_the_shipped_calibration_again():
    again = abpmct.calibrate(**shipped_spec().model_dump())
    xr.testing.assert_allclose(again, default_calibration(), rtol=1e-2, atol=1e-4)
    assert again.attrs["warnings"] == default_calibration().attrs["warnings"] == []


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: [[]], "0 could be fitted"),
        (lambda r: [xr.Dataset()], "no variables at all"),
        (lambda r: [r.tagged], "is a DataArray"),
        (lambda r: [r.isel(packing_fraction=[])], "empty: it has no packing_fraction"),
        (lambda r: [r.isel(packing_fraction=0)], "two packing fractions or more, and 1"),
        (lambda r: [r.where(False)], "failed or has not finished"),
        (lambda r: [r.sel(q=[2.5])], "no q = 7.5, only 2.5"),
        (lambda r: [r.assign_attrs(kind="solve")], "result of a 'solve' job"),
        (lambda r: [r, r.assign_attrs(spec='{"particles": {"size_std": 0}}')], "differ in part"),
    ],
)
def test_unfit_simulations_are_refused_with_the_cause(passive, spoil, message):
    with pytest.raises(ValueError, match=message):
        abpmct.calibrate(*spoil(passive))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"host": {"packing_fraction": 0.7}}, "a line needs two points"),
        ({"host": {"packing_fraction": [0.7, 0.95]}}, "0.95"),
        ({"q": [2.5]}, "the fit is at q = 7.5"),
        ({"seeds": 0}, "runs nothing"),
        ({"seeds": 10**9}, "limit"),
    ],
)
def test_a_bad_job_is_refused(fields, message):
    with pytest.raises(abpmct.SpecError, match=message):
        abpmct.calibrate(**{"host": {"packing_fraction": [0.6, 0.7]}} | fields)


def test_finished_simulations_take_only_a_valid_fit(passive):
    with pytest.raises(abpmct.SpecError, match="fit: unknown field 'qq'"):
        abpmct.calibrate(passive, fit={"qq": 5})
    with pytest.raises(abpmct.SpecError, match="seeds: finished simulations are only fitted"):
        abpmct.calibrate(passive, seeds=2)


def test_unknown_errors_have_their_reason(passive):
    one_seed = passive.isel(packing_fraction=[0, 1]).assign(
        tagged_error=lambda r: r.tagged_error * np.nan
    )
    result = abpmct.calibrate(one_seed)
    assert unexplained(result) == ["velocity_factor"]  # which nobody asked for
    assert "use two seeds" in result.attrs["warnings"][0]


def test_the_factor_follows_the_density(passive):
    baths = [
        made_up(
            calibration=KNOWN | {"velocity_factor": factor}, host={"packing_fraction": eta, "v0": 4}
        )
        for eta, factor in ((0.6, 0.8), (0.76, 1.6))
    ]
    # At 0.6 swimming hardly shows in the correlator, so a small misfit of that must not matter.
    baths[0]["tagged"] += 0.01
    fitted = abpmct.calibrate(passive, *baths)
    np.testing.assert_allclose(fitted.local_velocity_factor, [0.8, 1.6], rtol=5e-3)
    assert fitted.velocity_factor == fitted.local_velocity_factor[-1]
    host = {"packing_fraction": [0.6, 0.68, 0.76], "v0": 4}
    solved = abpmct.solve(host=host, q=7.5, t_max=1e-3, calibration=fitted)
    np.testing.assert_allclose(solved.theory_v0, [3.2, 4.8, 6.4], rtol=5e-3)


def test_the_default_calibration_improves_a_thin_bath():
    """A simulation has a diffusion coefficient of 1.9 here, and a swim velocity of 1.6."""
    fields = {"host": {"packing_fraction": 0.5, "v0": 4}, "q": 7.5}
    plain, calibrated = abpmct.solve(**fields), abpmct.solve(**fields, calibration="default")
    for name, simulated in (("diffusion", 1.9), ("swim_velocity", 1.6)):
        assert abs(calibrated[name] - simulated) < abs(plain[name] - simulated)
    assert calibrated.attrs["warnings"] == []


@pytest.mark.parametrize(
    ("v0", "tracer"),
    [(4, {"v0": 0}), (4, {"v0": 30}), (4, {"D_r": 9}), (0, {"v0": 4}), (0, {"diameter": 2})],
)
def test_a_tracer_that_was_not_fitted_is_named(v0, tracer):
    job = {"host": {"packing_fraction": 0.7, "v0": v0}, "calibration": "default"}
    assert parse_spec(job).notes() == []
    (note,) = parse_spec(job | {"tracer": tracer}).notes()
    assert note.code == "tracer_not_calibrated" and not note.concerns(["collective"])


@pytest.mark.filterwarnings("ignore::abpmct.ResultWarning")
def test_the_default_calibration_leaves_a_dilute_bath_as_it_is():
    host = {"packing_fraction": [0.001, 0.3, 0.499, 0.5], "v0": 4}
    result = abpmct.solve(host=host, q=[7.5], calibration="default")
    dilute = result.isel(packing_fraction=0)
    assert dilute.diffusion == pytest.approx(1 + 4**2 / 2, rel=0.005)
    assert dilute.swim_velocity == pytest.approx(4, rel=0.005)
    assert result.theory_packing_fraction[1] == 0.3
    for mapped in result.theory_packing_fraction, result.theory_v0:
        assert mapped[2] == pytest.approx(mapped[3].item(), rel=0.003)
