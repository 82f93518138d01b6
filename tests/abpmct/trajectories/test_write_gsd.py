"""A simulation's frames, written as GSD and read back by us and by freud."""

import freud
import gsd.hoomd
import numpy as np
import pytest

import abpmct
from abpmct.results import state_names

Q, STEP = [2.5, 7.5], 1e-3


def simulate(host, count=100, duration=0.2, **fields):
    numerics = {"time_step": STEP, "equilibration": 1, "preparation": 1, "duration": duration}
    usual = {"particles": {"count": count, "size_std": 0}, "seeds": 1, "t_max": 0.1, "q": Q}
    return abpmct.simulate(
        host=host, numerics=numerics, **usual | {"trajectory": {"interval": 0.01}} | fields
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    result = simulate({"packing_fraction": 0.5, "v0": 6}, count=200, duration=4, seeds=6, t_max=0.5)
    path = abpmct.write_gsd(result, tmp_path_factory.mktemp("frames") / "run.gsd")
    return result, path, abpmct.measure(path, q=Q, t_max=0.5)


def test_it_gives_its_own_correlators(run):
    result, _, data = run
    t = np.intersect1d(result.t, data.t)[1:]
    assert len(t) >= 5
    for name in (
        "tagged",
        "collective",
        "msd",
        "non_gaussian",
        "structure_factor",
        "swim_velocity",
    ):
        a, b = (one.sel(t=t) for one in (result, data))
        error = np.hypot(a[f"{name}_error"], b[f"{name}_error"])
        deviation = (abs(a[name] - b[name]) / error).values
        assert np.sqrt(np.mean(deviation**2)) < 2.5 and deviation.max() < 5, name


def test_freud_agrees(run):
    _, path, data = run
    with gsd.hoomd.open(path) as file:
        frames = list(file)
    box = freud.Box.from_box(frames[0].configuration.box, frames[0].configuration.dimensions)
    assert box.is2D
    positions = np.array([frame.particles.position for frame in frames])
    images = np.array([frame.particles.image for frame in frames])
    assert np.abs(positions).max() <= box.Lx / 2 and images.any()
    msd = freud.msd.MSD(box).compute(positions, images).msd
    np.testing.assert_allclose(data.msd[1:], msd[np.rint(data.t[1:] / 0.01).astype(int)], rtol=2e-3)
    rdf = freud.density.RDF(bins=250, r_max=5)
    for frame in frames:
        rdf.compute(frame, reset=False)
    np.testing.assert_allclose(data.radial_distribution, rdf.rdf, atol=2e-3)


MIXTURE = {"swimmers": {"fraction": 0.3, "v0": 4}, "größer": {"diameter": 1.4, "D_t": 0.7}}


@pytest.mark.parametrize(
    ("host", "tracer", "types"),
    [
        ({"v0": 2, "D_r": 3}, {}, ["host"]),
        ({}, {"v0": 5}, ["host", "tracer"]),
        ({}, {"diameter": 2}, ["host", "tracer"]),
        ({"species": MIXTURE}, {"like": "swimmers"}, ["swimmers", "größer"]),
        ({"packing_fraction": 0, "v0": 3}, {}, ["host", "tracer"]),
    ],
)
def test_labels_and_tracers_come_back(tmp_path, host, tracer, types):
    result = simulate({"packing_fraction": 0.4} | host, tracer=tracer)
    path = abpmct.write_gsd(result, tmp_path / "run.gsd")
    with gsd.hoomd.open(path) as file:
        assert file[-1].particles.types == types and file[-1].configuration.step == 200
    position = result.position.values[0][:, result.is_tracer.values > 0]
    expected = (np.diff(position, axis=0) ** 2).sum(axis=-1).mean()
    for source in (path, result):
        data = abpmct.measure(source, q=Q)
        assert data.msd.sel(t=0.01) == pytest.approx(expected, rel=1e-4)
        assert ("partial" in data) == ("partial" in result)
        for name in state_names(result):
            assert data[name].item() == result[name].item(), name


def test_a_file_holds_one_point_and_one_seed(tmp_path):
    frames = {"trajectory": {"interval": 0.1, "seeds": 2}, "seeds": [3, 5]}
    result, path = simulate({"packing_fraction": 0.3, "v0": [0, 4]}, **frames), tmp_path / "run.gsd"
    with pytest.raises(ValueError, match="select one, as in v0=0"):
        abpmct.write_gsd(result, path)
    with pytest.raises(ValueError, match="keeps no frames"):
        abpmct.write_gsd(result.drop_vars("position"), path, v0=4)
    with pytest.raises(ValueError, match="has failed"):
        abpmct.write_gsd(result.assign(position=result.position * np.nan), path, v0=4)
    assert not list(tmp_path.iterdir())
    for given, seed in ((result, 5), (result.sel(v0=4, seed=3), None), (result, None)):
        with gsd.hoomd.open(abpmct.write_gsd(given, path, v0=4, seed=seed)) as file:
            last = file[-1]
        place = last.particles.position + last.particles.image * last.configuration.box[0]
        expected = result.position.sel(v0=4, seed=seed or 3)[-1]
        np.testing.assert_allclose(place[:, :2], expected, atol=1e-5)


def test_the_path_of_a_saved_result_stands_for_it(tmp_path):
    result = simulate({"packing_fraction": 0.3}, count=30)
    path = abpmct.save(result, tmp_path / "run.nc")
    files = [abpmct.write_gsd(one, tmp_path / f"{n}.gsd") for n, one in enumerate((result, path))]
    assert files[0].read_bytes() == files[1].read_bytes()
    expected, found = (abpmct.measure(one, variables="msd") for one in (result, path))
    assert found.identical(expected)
