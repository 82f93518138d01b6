"""Random states keep their numbers under changes of units, of order, and tiny ones of any field."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct
from abpmct.jobs.kinds.solve import SolveSpec

Q = np.array([0.5, 2.5, 7.5])
#: The powers of a length and of a time in the unit of each field and variable.
FIELDS = {"diameter": (1, 0), "v0": (1, -1), "D_r": (0, -1), "D_t": (2, -1), "fraction": (0, 0)}
VARIABLES = {
    **dict.fromkeys(("collective", "tagged", "f_collective", "f_tagged"), (0, 0)),
    **dict.fromkeys(("tau_collective", "tau_tagged"), (0, 1)),
    "structure_factor": (0, 0),
    "msd": (2, 0),
    "diffusion": (2, -1),
    "swim_velocity": (1, -1),
    "shear_modulus": (-2, 0),
    "viscosity": (-2, 1),
}


def seeds(ordinary, count):
    return [pytest.param(n, marks=[pytest.mark.long] * (n >= ordinary)) for n in range(count)]


def disk(diameter=1.0, v0=0.0, D_r=1.0, D_t=1.0):
    return {"diameter": diameter, "v0": v0, "D_r": D_r, "D_t": D_t}


def job(packing_fraction, species, tracer, **more):
    host = {"packing_fraction": packing_fraction, "species": species}
    return {"host": host, "tracer": tracer, "q": Q.tolist(), **more}


def random_job(seed, diameters):
    rng = np.random.default_rng(seed)

    def random_disk(diameter, active):
        return disk(diameter, rng.uniform(1, 5) * active, *np.exp(rng.uniform(-1, 1, 2)).tolist())

    fractions = rng.dirichlet([4] * len(diameters)).tolist()
    species = {
        name: random_disk(diameter, name == "a" or rng.random() < 0.3) | {"fraction": fraction}
        for name, diameter, fraction in zip("abc", diameters, fractions, strict=False)
    }
    tracer = random_disk(rng.uniform(1, 1.3) if seed % 2 else 1.0, rng.random() < 0.7)
    return job(rng.uniform(0.2, 0.62), species, tracer, structure={"model": "fmt"})


def in_units(spec, length, time):
    spec = copy.deepcopy(spec)
    for one in (spec["tracer"], *spec["host"]["species"].values()):
        for field in one:
            one[field] *= length ** FIELDS[field][0] * time ** FIELDS[field][1]
    if "q_max" in spec.get("numerics", ()):
        spec["numerics"]["q_max"] /= length
    return spec | {"q": (Q / length).tolist()}


def solve(spec):
    return abpmct.solve(**spec, progress=False)


def codes(result):
    return set(abpmct.findings(result).code)


def differing(first, second, tolerance, length=1.0, time=1.0):
    """Name the variables that differ, where `second` is in other units. `time` is a power of 10."""
    t = 10.0 ** np.arange(-3, 3)
    t = t[t * time >= 1e-6]
    first, second = first.sel(t=t), second.sel(t=t * time, method="nearest")
    found = set()
    for name, (of_length, of_time) in VARIABLES.items():
        a, b = first[name].values, second[name].values / (length**of_length * time**of_time)
        # What decays to 0, or may be 0, is measured by its usual size.
        floor = {"shear_modulus": np.max(a), "swim_velocity": 0.01}.get(name, 0)
        floor = 0.4 if np.iscomplexobj(a) else floor
        if not np.allclose(a, b, tolerance, tolerance * floor, equal_nan=True):
            found.add(name)
    return found


@pytest.mark.parametrize("seed", seeds(2, 16))
def test_a_change_of_units_changes_nothing_else(seed):
    rng = np.random.default_rng([seed, 1])
    length, time = np.exp(rng.uniform(-1.4, 1.3)), 10.0 ** rng.integers(-2, 3)
    spec = random_job(seed, [1.0] * (1 + seed % 3 // 2))
    if seed % 4 == 3:  # A mixture of sizes has no default cutoff in other units.
        spec = random_job(seed, [0.85, 1.25]) | {"numerics": {"q_max": 44.0}}
        spec["structure"]["model"] = "mhnc"
    if seed % 8 == 6:
        spec |= {"particles": {"size_std": 0.1, "classes": 2}}
    first, second = solve(spec), solve(in_units(spec, length, time))
    assert not differing(first, second, 3e-3, length, time)
    assert codes(first) == codes(second)


@pytest.mark.parametrize(("length", "time"), [(1, 1e-4), (0.2, 1e-2), (5, 1e3)])
def test_refinement_near_the_glass_goes_by_the_hosts_own_time(length, time):
    spec = job(0.69053, {"a": disk()}, disk())
    first, second = solve(spec), solve(in_units(spec, length, time))
    assert_allclose(second.tau_tagged / time, first.tau_tagged, rtol=3e-3)
    assert codes(first) == codes(second)


@pytest.mark.parametrize(
    ("length", "v0"),
    [(0.25, 0), (5, 0), *(pytest.param(d, 4, marks=pytest.mark.long) for d in (0.25, 3))],
)
def test_the_glass_line_is_the_same_in_any_units(length, v0):
    def line(spec):
        return abpmct.glass_line(host={"species": spec["host"]["species"]}, tracer=spec["tracer"])

    spec = job(None, {"a": disk(v0=v0)}, disk())
    first, second = line(spec), line(in_units(spec, length, 100))
    assert codes(first) == codes(second)
    assert_allclose(second.q * length, first.q)
    assert abs(second.critical_packing_fraction - first.critical_packing_fraction) < 5e-5
    for name in ("critical_f_collective", "critical_f_tagged", "exponent_parameter"):
        assert_allclose(second[name], first[name], atol=1e-4)


def host_of(*diameters):
    species = {
        name: {"diameter": d, "fraction": 1 / len(diameters)}
        for name, d in zip("abc", diameters, strict=False)
    }
    return {"packing_fraction": 0.7, "species": species}


@pytest.mark.parametrize(
    ("diameters", "more", "q_max", "doubted"),
    [
        ([0.7], {}, 40 / 0.7, False),
        ([0.7, 0.701], {}, 40 / 0.701, False),
        ([0.5], {"numerics": {"q_max": 50}}, 50, False),
        ([0.85, 1.25], {}, 40, False),
        ([1, 3], {}, 40, False),
        ([0.5, 1], {}, 40, False),
        ([1, [0.8, 1.4]], {}, 40, False),
        ([0.425, 0.625], {}, 64, True),
        ([[0.5, 1]], {}, 40, True),
        ([[2, 4]], {}, 20, True),
        ([0.6], {"calibration": {"slope": 0.7, "intercept": 0.1, "velocity_factor": 1}}, 40, True),
    ],
)
def test_the_default_cutoff_is_scaled_or_has_a_finding(diameters, more, q_max, doubted):
    spec = SolveSpec.checked({"host": host_of(*diameters), "tracer": {"like": "a"}, **more})
    assert spec.numerics.q_max == q_max
    for one in (spec, SolveSpec.checked(spec.model_dump(mode="json"))):
        assert ("cutoff_not_scaled" in {found.code for found in one.notes()}) == doubted


def test_a_small_tracer_among_large_disks_is_told_of_the_cutoff():
    spec = SolveSpec.checked({"host": host_of(3), "tracer": {"diameter": 1}})
    assert "low_cutoff" in {found.code for found in spec.notes()}


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_the_order_of_species_changes_nothing(seed):
    spec = random_job(seed, [1.2, 0.85, 1.0][: 2 + seed % 2])
    spec["structure"]["model"] = ("fmt", "mhnc", "percus-yevick")[seed % 3]
    other = copy.deepcopy(spec)
    other["host"]["species"] = dict(reversed(spec["host"]["species"].items()))
    first, second = solve(spec), solve(other)
    assert not differing(first, second, 1e-4)
    assert codes(first) == codes(second)
    assert abs(first.partial - second.partial).max() < 1e-4


def changed(spec, path, value):
    spec = section = copy.deepcopy(spec)
    *parents, field = path.split(".")
    for name in parents:
        section = section.setdefault(name, {})
    section[field] = value
    return spec


#: The values at which the code or the equations change their form, and a neighbour of each.
EDGES = [
    ("tracer.v0", 0.0, 1e-6),
    ("tracer.D_r", 0.0, 1e-9),
    ("tracer.D_t", 1.0, 1 + 1e-6),
    ("tracer.diameter", 1.0, 1 + 1e-6),
    ("host.species.a.v0", 0.0, 1e-6),
    ("host.species.b.v0", 0.0, 1e-6),
    ("host.species.a.D_r", 0.0, 1e-9),
    ("host.species.b.D_r", 0.0, 1e-9),
    ("host.species.b.D_t", 1.0, 1 + 1e-6),
    ("host.species.b.diameter", 1.0, 1 + 1e-6),
    ("host.species.b.diameter", 1.0, 1 - 1e-6),
    ("host.species.b.fraction", 0.0, 1e-7),
    ("host.species.b.fraction", 1.0, 1 - 1e-7),
    ("host.packing_fraction", 0.56, 0.56 + 1e-7),
    ("particles.size_std", 0.0, 1e-6),
    ("numerics.q_max", 40.0, 40 + 1e-6),
]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("path", "edge", "beside"), EDGES)
def test_a_jump_in_any_field_has_a_finding(seed, path, edge, beside):
    spec = random_job(seed, [1.0, 1.0]) | {"particles": {"classes": 2}}
    del spec["host"]["species"]["a"]["fraction"]
    spec["structure"]["model"] = ("fmt", "mhnc")[seed % 2]
    first, second = (solve(changed(spec, path, value)) for value in (edge, beside))
    jumps = differing(first, second, 0.02)
    if path == "tracer.D_r":  # Without rotation a swimmer is ballistic for ever.
        jumps -= {"diffusion"}
    for result in (first, second):
        jumps -= {name for names in abpmct.findings(result).variables for name in names}
    assert not jumps


def test_only_a_slow_swimmer_in_an_active_host_is_told_of_its_jump():
    host, tracer = {"packing_fraction": 0.6, "v0": 8}, {"v0": [0, 1e-6, 0.5, 7, 8]}
    with pytest.warns(abpmct.ResultWarning, match="factor of up to 0.53"):
        result = abpmct.solve(host=host, tracer=tracer, q=Q)
    found = abpmct.findings(result)
    assert set(found.code) == {"slow_swimmer"}
    assert [(row.tracer_v0, set(row.variables)) for row in found.itertuples()] == [
        (1e-6, {"msd", "diffusion"}),
        (0.5, {"msd", "diffusion"}),
        (0.5, {"tagged", "tau_tagged", "f_tagged"}),
    ]
    assert not codes(solve({"host": host | {"v0": 2}, "tracer": {"v0": 1e-6}, "q": Q}))


def test_the_dilute_slope_of_the_diffusion_is_the_manuals():
    result = abpmct.solve(host={"packing_fraction": 1e-3}, q=[1])
    assert round(1e3 * (result.diffusion.item() - 1), 2) == -0.97
