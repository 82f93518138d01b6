"""Tables that would give a wrong τ without a word, and right ones that must draw none."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.registry import identity, parse_spec
from abpmct.model import Host
from tests.abpmct.structure.support import (
    TABLES,
    fmt_direct_correlation,
    messages,
    mixture,
    structure_factor,
    total_structure_factor,
)

ETA, TAU = 0.68, 1.541
Q = np.arange(1, 501) / 10
S = structure_factor(Q, ETA)


def job(table, eta=ETA, q_max=40, **structure):
    return {
        "host": {"packing_fraction": eta},
        "q": [7.5],
        "structure": {"table": table, **structure},
        "numerics": {"q_max": q_max},
    }


def spec(*args, **fields):
    """As a service gets it."""
    return parse_spec(json.loads(parse_spec(job(*args, **fields), TABLES).model_dump_json()))


def notes(*args, **fields):
    return messages(spec(*args, **fields))


def key(*args, **fields):
    parsed = spec(*args, **fields)
    return identity(parsed.tasks(next(parsed.points()))[0])


def tau(*args, **fields):
    return abpmct.solve(**job(*args, **fields)).tau_tagged.item()


def noisy(values, noise, seed=0):
    return values * np.random.default_rng(seed).normal(1, noise, len(values))


@pytest.mark.parametrize("diameter", [1.2, 0.85, 1.08, 0.92])
@pytest.mark.parametrize(("model", "eta", "noise"), [("fmt", ETA, 0), ("mhnc", 0.35, 0.005)])
def test_q_in_another_unit_is_noticed(diameter, model, eta, noise):
    values = noisy(total_structure_factor(model, Q, Host(eta)), noise)
    (note,) = notes((Q / diameter, values), eta)
    assert "structure.diameter" in note
    assert float(re.search(r"disks of (\S+) times", note)[1]) == pytest.approx(diameter, rel=0.01)


@pytest.mark.parametrize("diameter", [1.2, 0.85, 2800, 2.8e-6])
def test_a_diameter_converts_both_tables(diameter):
    c = fmt_direct_correlation(Q, ETA)
    with_forward_peak = np.r_[0.05, Q] / diameter, np.r_[900, S]
    converted = spec(
        with_forward_peak, tracer_table=(Q / diameter, c * diameter**2), diameter=diameter
    )
    (note,) = messages(converted)
    assert "forward peak" in note
    numbers = converted.structure.numbers()
    np.testing.assert_allclose([*numbers["table"].values()], [Q, S], rtol=1e-14)
    np.testing.assert_allclose([*numbers["tracer_table"].values()], [Q, c], rtol=1e-14)


def test_a_converted_table_gives_its_tau():
    assert tau((Q / 1.2, S), diameter=1.2) == pytest.approx(TAU, rel=1e-3)


@pytest.mark.parametrize("diameter", [2800, 2.8, 2.8e-6])
def test_a_table_that_its_unit_makes_unusable_names_the_diameter(diameter):
    with pytest.raises(abpmct.SpecError, match=re.escape(f"{diameter:.3g} times the host's diam")):
        spec((Q / diameter, S))


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("q (1/µm),S(q)", "μm"),
        ("q [um^-1],S", "um"),
        ("q/nm⁻¹,S", "nm"),
        ("q_per_um,S", "um"),
        ("Q (A-1),S(Q)", "A"),
        ("q,S\n1/Å,-", "Å"),
        (r"$q$ [$\mu m^{-1}$],S", "µm"),
        ("# wave number in inverse microns\nq,S", "microns"),
        ("#  k [1/px]  S(k)", "px"),
        ("q [1/σ],S", None),
        ("q (1/a),S", None),
        ("# S(q) at 0.3 per µm², 2024-1, run m-1\nq,S", None),
        ("# diameter 2.8 µm, sample A-1\nqσ,S", None),
    ],
)
def test_a_unit_in_the_header_is_noticed(tmp_path, head, unit):
    path = tmp_path / "table.csv"
    np.savetxt(path, np.c_[Q, S], delimiter=",", header=head, comments="", encoding="utf-8")
    assert [f"diameter in {unit}" in note for note in notes(path)] == [True] * bool(unit)
    assert notes(path, diameter=1) == []


def test_the_unit_of_another_column_does_not_count(tmp_path):
    np.savetxt(tmp_path / "t", np.c_[Q / 2.8, Q, S], delimiter=",", header="q (1/um),qd,S")
    assert notes(tmp_path / "t") == []


def test_arrays_have_units_too():
    array = xr.DataArray(S, {"q": ("q", Q, {"units": "1/um"})})
    for table in (array, pd.DataFrame({"q [1/um]": Q, "S": S})):
        (note,) = notes(table)
        assert "1/um" in note


@pytest.mark.parametrize(
    ("model", "eta", "given", "advice"),
    [
        ("fmt", ETA, 0.866, "number density n, give φ = πn/4 = 0.68"),
        ("mhnc", 0.3, 0.382, "number density"),
        ("percus-yevick", 0.6, 0.764, "number density"),
        ("fmt", ETA, 0.65, "belong together"),
        ("mhnc", 0.5, 0.45, "belong together"),
    ],
)
def test_another_density_is_noticed(model, eta, given, advice):
    (note,) = notes((Q, noisy(total_structure_factor(model, Q, Host(eta)), 0.003)), given)
    assert advice in note
    assert float(re.search(r"packing_fraction (\S+),", note)[1]) == pytest.approx(eta, abs=0.011)


HIDDEN = Q == 6.4
MASKED = np.ma.array(np.where(HIDDEN, 2.0, S), mask=HIDDEN)


@pytest.mark.parametrize(
    "table",
    [
        (Q, MASKED),
        (Q, list(MASKED)),
        (np.ma.array(Q, mask=HIDDEN), MASKED.data),
        {"q": Q, "S": MASKED},
        np.ma.column_stack([Q, MASKED]),
        np.ma.vstack([Q, MASKED]),
        list(np.ma.column_stack([Q, MASKED])),
        list(zip(Q, MASKED, strict=True)),
        np.ma.array(
            np.rec.fromarrays([Q, MASKED.data], names="q,S"),
            mask=[*zip(0 * Q, HIDDEN, strict=True)],
        ),
        xr.DataArray(MASKED, {"q": Q}),
        pd.DataFrame({"q": Q, "S": pd.array(MASKED.filled(np.nan), "Float64")}),
    ],
)
def test_a_masked_bin_is_left_out(table):
    assert key(table) == key((Q[~HIDDEN], S[~HIDDEN]))
    (note,) = notes(table)
    assert "no value: row 64" in note


@pytest.mark.parametrize("end", [16, 20, 30])
@pytest.mark.parametrize("padding", ["ones", "last", "noise", "taper"])
def test_padding_is_noticed(end, padding):
    values = {
        "ones": 1,
        "last": S[end >= Q][-1],
        "noise": noisy(np.ones(len(Q)), 0.002),
        "taper": 1 + (S - 1) * np.exp(-((Q - end) ** 2)),
    }[padding]
    try:
        found = notes((Q, np.where(end < Q, values, S)))
    except abpmct.SpecError as refusal:
        assert padding == "last" and "tends to" in str(refusal)
        found = [str(refusal)]
    (note,) = [note for note in found if "padded" in note]
    assert "structure.tail" in note
    assert float(re.search(r"beyond q = (\S+)", note)[1]) == pytest.approx(end, abs=2.5)


def test_padding_beyond_the_cutoff_does_no_harm():
    assert notes((Q, np.where(Q > 41, 1, S))) == []


def test_a_short_table_is_not_told_to_be_extended():
    with pytest.raises(abpmct.SpecError, match=r"ends at q = 20.*structure\.tail") as refusal:
        spec((Q[:200], S[:200]))
    assert "extend" not in str(refusal.value)
    assert "normalization" not in str(refusal.value)


@pytest.mark.parametrize(("model", "eta"), [("fmt", 0.3), ("fmt", ETA), ("mhnc", 0.73)])
def test_a_short_table_with_its_own_cutoff_is_warned_of_that_alone(model, eta):
    values = total_structure_factor(model, Q, Host(eta))
    for end in (10, 12.5, 14, 16, 20, 25, 30):
        (note,) = notes((Q[end >= Q], values[end >= Q]), eta, end)
        assert "relax too fast" in note


@pytest.mark.parametrize("end", [14, 20])
def test_the_normalization_of_a_short_table_is_still_checked(end):
    with pytest.raises(abpmct.SpecError, match=r"tends to 0\.[78]"):
        spec((Q[end >= Q], 0.8 * S[end >= Q]), q_max=end)
    assert any(
        "normalization" in note for note in notes((Q[end >= Q], 1.05 * S[end >= Q]), ETA, end)
    )


def test_the_figures_in_the_warning_of_a_low_cutoff():
    (note,) = notes((Q[:140], S[:140]), q_max=14)
    for q_max in (14, 20, 30):
        share = tau((Q[q_max >= Q], S[q_max >= Q]), q_max=q_max) / TAU
        assert re.search(rf"{share:.0%}[ a-z_=]* {q_max}\b", note)


def box_wave_numbers(side):
    n = np.arange(int(41 * side / (2 * np.pi)) + 1) * (2 * np.pi / side)
    q = np.hypot(n[:, None], n)[np.triu_indices(len(n))]
    return q[(q > 0) & (q < 41)]


@pytest.mark.parametrize(
    "listing",
    [np.unique, np.asarray, np.float32, lambda q: noisy(q, 1e-5), lambda q: q.round(3)],
)
def test_a_boxs_wave_numbers_are_merged(listing):
    q = listing(box_wave_numbers(20.0)).astype(float)
    table = q, noisy(structure_factor(q, ETA), 0.003)
    merged = spec(table)
    assert merged.notes() == []
    assert merged.structure.table.q == parse_spec(job(table), TABLES).structure.table.q
    fine = np.linspace(0.5, 40, 20_000)
    c = merged.structure.build().direct_correlation(fine, Host(ETA))[0, 0]
    np.testing.assert_allclose(
        1 / (1 - 4 * ETA / np.pi * c), structure_factor(fine, ETA), rtol=0.08
    )


def test_a_boxs_noisy_table_gives_its_tau():
    q = np.unique(box_wave_numbers(34.0))
    assert tau((q, noisy(structure_factor(q, ETA), 0.003))) == pytest.approx(TAU, rel=0.1)


def test_two_densities_in_one_table_are_not_merged():
    with pytest.raises(abpmct.SpecError, match="another value there"):
        spec((np.r_[Q, Q + 1e-12], noisy(np.r_[S, structure_factor(Q, 0.66)], 0.001)))


FRAME = pd.DataFrame({"q": Q, "S": S})


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME[::-1],
        FRAME[["S", "q"]],
        FRAME.set_index("q"),
        FRAME.set_index("q")["S"],
        FRAME.assign(error=0.01, sample="A").rename(columns={"q": "k", "S": "S(k)"}),
        FRAME.assign(error=0.01).set_index("q"),
        FRAME.astype(str),
        pd.DataFrame(np.c_[Q, S]),
        pd.DataFrame(np.c_[0.01 * S, Q, S], index=np.arange(len(Q)) + 7),
        pd.Series(S, Q),
        (FRAME.q, FRAME.S),
        {"q": FRAME.q, "S": FRAME.S},
        FRAME.to_records(index=False),
    ],
)
def test_data_frames_and_series(table):
    assert key(table) == key((Q, S))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.Series(S), "two columns of numbers, or q as the index"),
        (FRAME[:0], "two columns of numbers"),
        (pd.DataFrame({"q": Q, "S_1": S, "S_2": S}), "cannot tell which columns"),
        (xr.DataArray(S, dims="q"), "whose coordinate holds the wave numbers"),
        ((Q, S + 1j), "lists of numbers"),
        (S, "give two arrays"),
        (np.array(1.0), "give two arrays"),
        ([1.0, 2.0], "give two arrays"),
    ],
)
def test_what_is_no_table_is_refused_in_plain_words(table, message):
    with pytest.raises(abpmct.SpecError, match=message):
        spec(table)


R = np.arange(1, 400) / 50
G = np.where(R < 1, 0, 1 + 4 * np.cos(6.3 * (R - 1)) * np.exp(3 * (1 - R)) / R**4)


@pytest.mark.parametrize(
    ("head", "rows"),
    [("r,g(r)", np.c_[R, G]), ("", np.c_[R, G]), ("", np.c_[3 * R, G]), ("", np.c_[R, G][R >= 1])],
)
def test_a_pair_distribution_is_asked_about(tmp_path, head, rows):
    np.savetxt(tmp_path / "table", rows, delimiter=",", header=head)
    for table in (tmp_path / "table", rows):
        with pytest.raises(abpmct.SpecError, match=r"is this g\(r\)\?"):
            spec(table)


RIGHT = [
    *((model, Host(eta)) for model in ("fmt", "mhnc") for eta in (0.01, 0.1, 0.4, 0.6, 0.71)),
    ("percus-yevick", Host(0.78)),
    ("baus-colot", Host(0.8)),
    ("mhnc", mixture(0.77, [0.732, 1, 1.268], [5 / 18, 8 / 18, 5 / 18])),
]


@pytest.mark.parametrize(("model", "host"), RIGHT)
def test_right_tables_draw_no_warning(model, host):
    grids = Q, np.arange(1, 81) / 2, np.geomspace(0.05, 45, 700), np.arange(2400) / 20
    for seed, q in enumerate(grids):
        values = total_structure_factor(model, q, host)
        values = (values, noisy(values, 0.005, seed), values.round(4), values)[seed]
        assert notes((q, values), host.packing_fraction, min(int(q[-1]), 80)) == []


@pytest.mark.long
def test_right_tables_of_any_range_step_and_noise_draw_no_warning():
    random, (nodes, shares) = np.random.default_rng(0), np.polynomial.legendre.leggauss(5)
    for seed in range(300):
        eta, spread = (
            round(random.uniform(0.02, 0.7), 2),
            random.choice([0, 0, 0.05, 0.1, 0.2, 0.3]),
        )
        model = random.choice(["fmt", "percus-yevick"] + ["mhnc", "baus-colot"] * int(spread == 0))
        host = mixture(eta, 1 + 3**0.5 * spread * nodes, shares / 2)
        end, step = random.choice([12, 14, 17, 20, 30, 40, 100]), random.choice([0.02, 0.1, 0.5])
        q = np.arange(step, end + step / 2, step)
        values = noisy(
            total_structure_factor(model, q, host), random.choice([0, 0.003, 0.02]), seed
        )
        found = notes((q, values.round(random.choice([3, 8]))), eta, min(end, 40))
        unexpected = [note for note in found if not re.search("scatter|relax too fast", note)]
        assert unexpected == [], (seed, model, eta, spread)
