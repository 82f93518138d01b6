import io

import numpy as np
import pytest

import abpmct
from abpmct.plots import plot
from tests.abpmct.analysis.support import ODD, doped


@pytest.fixture(scope="module")
def result():
    return abpmct.simulate(
        host={"packing_fraction": [0.3, 0.4], "species": doped(0.25, diameter=1.4)},
        tracer={"diameter": 2},
        particles={"count": 61},
        seeds=1,
        q=[7.5],
        t_max=0.1,
        numerics={"equilibration": 0.01, "preparation": 0.01, "duration": 0.3},
        trajectory={"interval": 0.1, "duration": 0.3},
    )


def drawn(result, **arguments):
    ax = plot(result, "snapshot", packing_fraction=0.4, **arguments).axes[0]
    ax.figure.savefig(io.BytesIO())
    return ax, *ax.collections


def owners(disks, frame):
    """Whose periodic image each drawn disk is."""
    side = frame.box_length.item()
    apart = (disks.get_offsets()[:, None] - frame.position.values + side / 2) % side - side / 2
    assert (abs(apart).sum(axis=2).min(axis=1) < 1e-9).all()
    return abs(apart).sum(axis=2).argmin(axis=1)


def test_each_disk_has_its_size_and_the_colour_of_its_species(result):
    ax, disks, orientations = drawn(result)
    frame = result.isel(packing_fraction=1, seed=0, time=-1)
    whose = owners(disks, frame)
    assert set(whose) == set(range(61)) and len(whose) > 61
    np.testing.assert_allclose(disks.get_widths(), frame.diameter[whose])
    species = frame.particle_species.values[whose]
    assert len({(*c, s) for c, s in zip(disks.get_facecolors(), species, strict=True)}) == 3
    names = [text.get_text().replace("\\$", "$") for text in ax.get_legend().texts]
    assert names == [ODD, " _rest", "tracer"]
    assert len(orientations.get_segments()) == (species == 0).sum()


def test_displacements_are_those_since_the_first_frame(result):
    _, disks, _ = drawn(result, color="displacement", time=0.2)
    frames = result.isel(packing_fraction=1, seed=0)
    moved = np.linalg.norm(frames.position[2] - frames.position[0], axis=1)
    np.testing.assert_allclose(disks.get_array(), moved[owners(disks, frames.isel(time=2))])


def test_refusals(result):
    with pytest.raises(ValueError, match="keeps no frames"):
        drawn(result.drop_vars("position"))
    with pytest.raises(ValueError, match="select one time"):
        drawn(result, time=[0, 0.1])
    with pytest.raises(ValueError, match="choose from species"):
        drawn(result, color="red")
    with pytest.raises(ValueError, match="frame is missing"):
        drawn(result.assign(position=result.position * np.nan))
