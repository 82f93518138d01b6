"""Figures 6 to 12: active hosts."""

import contextlib
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError, NumericalError
from abpmct.figures.jobs import DENSE
from abpmct.figures.passive import CURVE_Q
from abpmct.figures.sheet import DASHED, DOTTED, ELEMENT, FILLED, OPEN, SOLID, Results, Sheet
from abpmct.jobs.functions import power_law

SPEEDS = (0, 2, 4, 6)
DISCS = FILLED | {"ms": 5}
#: The relaxation times of the theory to which power laws are fitted.
POWER_LAW_TIMES = (0.5, 1e3)


def _speed(v0: float) -> str:
    return f"$v_0$ = {v0} $D_t$/σ"


def _scaled(data: Results) -> str:
    return f"theory, $v_0$ × {data.velocity_factor()}"


def passive_tracer(data: Results) -> Sheet:
    sheet = Sheet(f"A passive tracer in an active host at φ = {DENSE}", 2, 2)
    for q in (2.5, 5, 7.5, 10):
        panel = sheet.correlators(f"qσ = {q}")
        for v0 in SPEEDS:
            series, job = _speed(v0), "theory, passive tracer"
            panel.add(data.solved(job, v0=v0), "tagged", series, "theory", SOLID, q=q)
            scaled = data.solved(f"{job}, scaled", v0=v0)
            panel.add(scaled, "tagged", series, _scaled(data), DASHED, q=q)
            simulated = data.simulated(packing_fraction=DENSE, v0=v0, tracer_v0=0)
            panel.add(simulated, "tagged", series, "simulation", OPEN, q=q)
    return sheet.with_legend()


def passive_tracer_times(data: Results) -> Sheet:
    sheet = Sheet(f"Relaxation times of a passive tracer in an active host at φ = {DENSE}")
    panel = sheet.relaxation_times()
    for v0 in SPEEDS:
        series, job = _speed(v0), "theory, passive tracer"
        panel.add(data.solved(job, v0=v0), "tau_tagged", series, "theory", SOLID)
        panel.add(data.solved(f"{job}, scaled", v0=v0), "tau_tagged", series, _scaled(data), DASHED)
        simulated = data.simulated(packing_fraction=DENSE, v0=v0, tracer_v0=0)
        panel.add(simulated, "tau_tagged", series, "simulation", DISCS)
    panel.legend("lower left")
    return sheet


def active_tracer(data: Results) -> Sheet:
    sheet = Sheet(f"An active tracer in an active host at φ = {DENSE}", 2, 2)
    for v0 in SPEEDS:
        panel = sheet.correlators(f"$v_0^s$ = $v_0$ = {v0} $D_t$/σ")
        theory = data.solved("theory, active", v0=v0)
        scaled = data.solved("theory, active, scaled", v0=v0) if v0 else None
        for q in CURVE_Q[:4]:
            panel.add(theory, "tagged", f"qσ = {q}", "theory", SOLID, q=q)
            panel.add(scaled, "tagged", f"qσ = {q}", _scaled(data), DASHED, q=q)
            for average, style in (("stationary", OPEN), ("transient", FILLED)):
                simulated = data.simulated(packing_fraction=DENSE, v0=v0, average=average)
                panel.add(simulated, "tagged", f"qσ = {q}", f"simulation, {average}", style, q=q)
    return sheet.with_legend()


def active_densities(data: Results) -> Sheet:
    sheet = Sheet("An active tracer in an active host at qσ = 7.5", 2, 2)
    for v0 in (1, 2, 3, 4):
        panel = sheet.correlators(f"$v_0^s$ = $v_0$ = {v0} $D_t$/σ", 1e3)
        for eta in data["theory, densities"]["packing_fraction"].values.tolist():
            state = {"packing_fraction": eta, "v0": v0}
            theory = data.solved("theory, densities", **state)
            panel.add(theory, "tagged", f"φ = {eta}", _scaled(data), SOLID, q=7.5)
            panel.add(data.simulated(**state), "tagged", f"φ = {eta}", "simulation", OPEN, q=7.5)
    return sheet.with_legend()


def _times_against_density(data: Results, **state: Any) -> xr.Dataset | None:
    found: list[Any] = [
        data.simulated(packing_fraction=eta, **state) for eta in (0.7, 0.73, 0.75, 0.77, 0.78, 0.79)
    ]
    names = ["tau_tagged", "tau_tagged_error"]
    found = [point[names].sel(q=7.5) for point in found if point is not None]
    return xr.concat(found, "packing_fraction", coords="all") if found else None


def active_power_laws(data: Results) -> Sheet:
    sheet = Sheet("Relaxation time of an active tracer in an active host at qσ = 7.5")
    panel = sheet.relaxation_times(
        xscale="linear", xlim=(0.695, 0.81), ylim=(0.05, 1e3), xlabel="packing fraction φ"
    )
    for v0 in (0, 1, 2, 3, 4):
        theory = data.solved("theory, approach", v0=v0, q=7.5)[["tau_tagged", "state"]].compute()
        tau, series = theory["tau_tagged"].where(theory["state"] == "liquid"), _speed(v0)
        inside = ((POWER_LAW_TIMES[0] < tau) & (tau < POWER_LAW_TIMES[1])).values
        with contextlib.suppress(InputError, NumericalError):  # the symbols stand without a fit
            law = power_law(theory.isel(packing_fraction=inside))
            critical = law["critical_packing_fraction"].item()
            distance = np.geomspace(critical - 0.7, 1e-4, 60)
            values = law["amplitude"].item() * distance ** -law["gamma"].item()
            line = xr.DataArray(values, {"packing_fraction": critical - distance}, name="tau")
            series += f": $φ_c$ = {critical:.3f}, γ = {law['gamma']:.2f}"
            panel.add(line.to_dataset(), "tau", series, "power law", DASHED)
        panel.add(tau.to_dataset(), "tau_tagged", series, _scaled(data), OPEN)
        for frame, source, style in (
            ("box", "simulation", DISCS),
            ("cage", "simulation, cage-relative", DISCS | {"marker": "^", "ms": 6}),
        ):
            simulated = _times_against_density(data, v0=v0, frame=frame)
            panel.add(simulated, "tau_tagged", series, source, style)
    panel.legend("upper left")
    return sheet


def active_tracer_times(data: Results) -> Sheet:
    sheet = Sheet(f"Relaxation times of an active tracer in an active host at φ = {DENSE}")
    panel = sheet.relaxation_times(xlim=(0.1, 20), ylim=(3e-3, 1e4))
    for v0 in SPEEDS:
        theory, series = data.solved("theory, active, scaled", v0=v0), _speed(v0)
        panel.add(theory, "tau_tagged", series, _scaled(data), SOLID)
        q = theory["q"].sel(q=slice(3))
        asymptote = xr.Dataset({"tau": 1 / (theory["diffusion"] * q**2)})
        panel.add(asymptote, "tau", series, "1/(D q²)", DOTTED)
        for average, style in (("stationary", DISCS), ("transient", OPEN | {"ms": 6})):
            simulated = data.simulated(packing_fraction=DENSE, v0=v0, average=average)
            panel.add(simulated, "tau_tagged", series, f"simulation, {average}", style)
    panel.legend("lower left")
    return sheet


def asymmetry(data: Results) -> Sheet:
    sheet = Sheet(f"Active disks at φ = {DENSE} and $D_r$ = 200 $D_t$/σ²; qσ = 7.5 along y", 2, 1)
    sheet.figure.set_size_inches(7.4, 7.4)
    lines = (
        ("theory, fast rotation", "theory", "Transient averages and the theory"),
        ("fast rotation", "stationary", "Transient and stationary averages"),
    )
    for job, name, title in lines:
        panel = sheet.correlators(title, xlim=(3e-4, 20), ylim=(-0.055, 0.05))
        panel.ax.set_ylabel(ELEMENT)
        sources = (
            (job, name, (SOLID, DASHED)),
            ("fast rotation, transient", "transient", (OPEN, FILLED)),
        )
        for its_job, source, styles in (one for one in sources if one[0] in data):
            turned = results.rotate(data[its_job].sel(q=7.5).compute(), np.pi / 2)
            for v0 in (2, 4, 6, 8):
                for (l, lp), style in zip(((0, 1), (1, 0)), styles, strict=True):
                    label = f"({l},{lp}), {source}"
                    panel.add(turned, "tagged", _speed(v0), label, style, v0=v0, l=l, lp=lp)
        panel.ax.axvline(1 / 200, color="k", **DOTTED)
        panel.ax.text(1.1 / 200, 0.043, "$1/D_r$", fontsize=9)
        if job not in data:
            panel.ax.text(0.6, 0.5, "needs simulations", transform=panel.ax.transAxes)
    return sheet.with_legend()
