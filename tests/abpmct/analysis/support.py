import json

import abpmct

#: The map that the made-up simulations follow.
KNOWN = {"slope": 0.7, "intercept": 0.14, "velocity_factor": 1.6}
#: Names are users' text, and matplotlib would read these as a formula and as a hidden label.
ODD, HIDDEN = "a $x^_{ & <b>$", "_rest"


def doped(fraction=0.3, **fields):
    """The species of a host with swimmers."""
    return {ODD: {"fraction": fraction, "v0": 4} | fields, HIDDEN: {}}


def made_up(size_std=0.2, calibration=KNOWN, **fields):
    """A solve in the terms of a known map, dressed as a simulation with an error of 0.01."""
    result = abpmct.solve(**{"q": [2.5, 7.5], "t_max": 100} | fields, calibration=calibration)
    names = ["tagged", "msd", "tau_tagged", "partial", "partial_structure_factor"]
    result = result[[name for name in names if name in result]]
    result = result.isel(t=(result.t >= 1e-4) | (result.t == 0) & ("partial" in result))
    result = result.drop_vars([name for name in result.coords if name.startswith("theory_")])
    result["tagged_error"] = abs(result.tagged) * 0 + 0.01
    result["tau_tagged_error"] = 0.05 * result.tau_tagged
    spec = json.dumps({"particles": {"size_std": size_std}})
    return result.assign_attrs(kind="simulate", spec=spec, warnings=[])
