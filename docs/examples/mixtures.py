"""Draws the pictures of the page on mixtures into the current folder, in a few core-minutes."""

import os

import matplotlib.pyplot as plt
import numpy as np

import abpmct

WORKERS = os.cpu_count() or 1


def doping():
    """Swimmers among passive disks, all with the default spread of sizes."""
    species = {"swimmers": {"fraction": [0.15, 0.4, 0.65, 0.85], "v0": 6}, "passive": {}}
    job = {"tracer": {"like": ["swimmers", "passive"]}, "q": 7.5, "workers": WORKERS}
    host = {"packing_fraction": 0.73, "species": species}
    simulation = abpmct.simulate(host=host, seeds=3, t_max=1, particles={"count": 400}, **job)
    species["swimmers"]["fraction"] = {"start": 0.05, "stop": 0.95, "num": 10}
    theory = abpmct.solve(host=host, calibration="default", **job).squeeze()

    figure, ax = plt.subplots(figsize=(5.5, 2.8), layout="constrained")
    for name, colour in (("passive", "C0"), ("swimmers", "C3")):
        solved, measured = theory.sel(tracer_like=name), simulation.sel(tracer_like=name, q=7.5)
        ax.plot(solved.swimmers_fraction, solved.tau_tagged, colour, label=f"{name}, theory")
        points = measured.swimmers_fraction, measured.tau_tagged, measured.tau_tagged_error
        ax.errorbar(*points, fmt="o", color=colour, label=f"{name}, simulation")
        print(name, measured.tau_tagged.values, solved.tau_tagged.values)
    ax.set(xlabel="fraction of swimmers", ylabel=r"$\tau$ at $q = 7.5$  ($\sigma^2/D_t$)")
    ax.set_ylim(bottom=0)
    ax.legend(ncols=2, loc="lower left", fontsize="small", frameon=False)
    figure.savefig("doping.png", dpi=110)


def size_ratio():
    """Passive disks of two sizes, in equal numbers and with a mean diameter of 1."""
    figure, ax = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
    ratios = np.array([1, 1.1, 1.2, 1.4, 1.6, 2, 2.5, 3])
    for model in ("mhnc", "percus-yevick", "fmt"):
        line = []
        for ratio in ratios:
            small = {"fraction": 0.5, "diameter": 2 / (1 + ratio)}
            host = {"species": {"small": small, "large": {"diameter": 2 * ratio / (1 + ratio)}}}
            job = {"host": host, "tracer": {"like": "large"}, "structure": {"model": model}}
            point = abpmct.glass_line(**job, q=7.5)
            line.append(point.critical_packing_fraction.item())
        ax.plot(ratios, line, "o-", label=model)
        print(model, np.round(line, 5))
    ax.set(xlabel="size ratio", ylabel=r"critical packing fraction $\varphi_c$")
    ax.legend()
    figure.savefig("size-ratio.png", dpi=110)


if __name__ == "__main__":
    doping()
    size_ratio()
