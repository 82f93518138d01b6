"""Figures 1 to 5: passive hosts and the free particle."""

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.figures.jobs import CALIBRATED, DENSE
from abpmct.figures.sheet import DASHED, DOTTED, ELEMENT, FILLED, OPEN, SOLID, Results, Sheet

CURVE_Q = (2.5, 5, 7.5, 10, 15)


def passive_fit(data: Results) -> Sheet:
    sheet = Sheet("Passive disks: the fit of the packing fraction", 1, 2)
    panel = sheet.correlators("qσ = 7.5", 30)
    for eta in CALIBRATED:
        theory = data.solved("theory, passive", packing_fraction=eta)
        panel.add(theory, "tagged", f"φ = {eta}", "theory", SOLID, q=7.5)
        simulated = data.simulated(packing_fraction=eta)
        panel.add(simulated, "tagged", f"φ = {eta}", "simulation", OPEN, q=7.5)
    panel.legend("upper right")

    fit = data["calibration"]
    panel = sheet.panel(
        "The map", xlim=(0.48, 0.79), xlabel="φ in the simulation", ylabel="φ in the theory"
    )
    name, formula = "theory_packing_fraction", f"{fit.intercept:.3f} + {fit.slope:.3f} φ"
    line = xr.Dataset({name: fit["intercept"] + fit["slope"] * fit["packing_fraction"]})
    panel.add(line, name, "map", formula, SOLID)
    panel.add(fit, name, "map", "matched one by one", OPEN)
    panel.legend("upper left")
    return sheet


def passive_wave_numbers(data: Results) -> Sheet:
    sheet = Sheet(f"Passive disks at φ = {DENSE}")
    panel = sheet.correlators(last=300)
    theory = data.solved("theory, passive", packing_fraction=DENSE)
    simulated = data.simulated(packing_fraction=DENSE)
    for q in (1.5, *CURVE_Q):
        panel.add(theory, "tagged", f"qσ = {q}", "theory", SOLID, q=q)
        panel.add(simulated, "tagged", f"qσ = {q}", "simulation", OPEN, q=q)
    panel.legend("upper right")
    return sheet


def free_particle(data: Results) -> Sheet:
    sheet = Sheet("One free particle: $v_0^s = 8\\,D_t/σ$, $D_r^s = D_t/σ^2$, q along y")
    panel = sheet.correlators(last=200, ylabel=ELEMENT, ylim=(-0.65, 1.05))
    sources = (
        ("theory, free, L = 1", "L = 1", SOLID),
        ("theory, free, L = 10", "L = 10", DASHED),
        ("free", "simulation", OPEN),
    )
    for job, source, style in sources:
        turned = results.rotate(data[job].compute(), np.pi / 2) if job in data else None
        for l, lp in ((0, 0), (1, 0), (0, 1)):
            panel.add(turned, "tagged", f"({l},{lp}), qσ = 2.5", source, style, q=2.5, l=l, lp=lp)
    series, slow = "(0,0), qσ = 0.04", data["theory, free, long waves"]
    asymptote = xr.Dataset({"tagged": np.exp(-(0.04**2) * slow["diffusion"] * slow["t"])})
    panel.add(asymptote, "tagged", series, "exp(−q² $D_\\mathrm{eff}$ t)", DOTTED)
    panel.add(data.get("free, long waves"), "tagged", series, "simulation", OPEN, q=0.04)
    panel.legend("lower right")
    return sheet


def active_tracer(data: Results) -> Sheet:
    sheet = Sheet(f"An active tracer in a passive host at φ = {DENSE}", 2, 2)
    for v0 in (2, 4, 6, 8):
        panel = sheet.correlators(f"$v_0^s$ = {v0} $D_t$/σ")
        theory = data.solved("theory, active tracer", tracer_v0=v0)
        simulated = data.simulated(packing_fraction=DENSE, tracer_v0=v0)
        for q in CURVE_Q:
            panel.add(theory, "tagged", f"qσ = {q}", "theory", SOLID, q=q)
            panel.add(simulated, "tagged", f"qσ = {q}", "simulation", OPEN, q=q)
    return sheet.with_legend()


def active_tracer_times(data: Results) -> Sheet:
    sheet = Sheet("Relaxation times of an active tracer in a passive host", 2, 3)
    for D_r in (1, 0.05):
        for eta in (0.5, 0.7, DENSE):
            panel = sheet.relaxation_times(f"φ = {eta}, $D_r^s$ = {D_r} $D_t$/σ²")
            for v0 in (0, 4, 8):
                state, series = (
                    {"packing_fraction": eta, "tracer_v0": v0},
                    f"$v_0^s$ = {v0} $D_t$/σ",
                )
                theory = data.solved("theory, tracers", **state, tracer_D_r=D_r)
                panel.add(theory, "tau_tagged", series, "theory", SOLID)
                # How fast a passive disk turns has no bearing on its position.
                simulated = data.simulated(**state, tracer_D_r=D_r if v0 else 1)
                panel.add(simulated, "tau_tagged", series, "simulation", FILLED | {"ms": 5})
    return sheet.with_legend()
