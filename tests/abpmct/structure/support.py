from pathlib import Path

import numpy as np

from abpmct.jobs.registry import parse_spec
from abpmct.jobs.sections.structure import MODELS
from abpmct.model import Host, Species
from abpmct.structure import base
from abpmct.structure.fmt import FundamentalMeasure

#: Each holds the FMT structure factor at a packing fraction of 0.6, saved or spoilt in some way.
TABLES = Path(__file__).parent / "tables"
#: The tables that give the τ of FMT, with what their warnings must say.
USABLE = {
    "clean.csv": None,
    "comments.dat": None,
    "spreadsheet.csv": None,
    "swapped-with-error.tsv": None,
    "forward-peak.dat": r"forward peak: line 1 \(q = 0.05\)",
    "empty-bins.csv": r"line 3 \(q = 0.3\), line 5 \(q = 0.5\), line 8 ",
}
REFUSED = {
    "bad-normalization.csv": "tends to 0.8, not 1",
    "bad-negative.csv": "line 2 has S = -3",
    "bad-zeros.csv": "line 61 has S = 0",
    "bad-short.csv": "ends at q = 10, below q_max = 40.*too coarse for the main peak",
    "bad-one-column.txt": "no wave numbers",
}


def fields(**structure):
    return {"host": {"packing_fraction": 0.6}, "q": [7.5], "structure": structure}


def spec_with(**structure):
    return parse_spec(fields(**structure), TABLES)


def messages(spec):
    return [note.message for note in spec.notes()]


def mixture(eta, diameters, fractions):
    pairs = zip(diameters, fractions, strict=True)
    return Host(eta, tuple(Species(diameter=float(d), fraction=float(x)) for d, x in pairs))


def fmt_direct_correlation(q, eta):
    """Of one size, at wave numbers of any shape."""
    c = FundamentalMeasure().direct_correlation(np.ravel(q), Host(eta))
    return c.reshape(np.shape(q))


def structure_factor(q, eta=0.6):
    return 1 / (1 - 4 * eta / np.pi * fmt_direct_correlation(q, eta))


def total_structure_factor(model, q, host):
    root = np.sqrt(host.fractions)
    return root @ (root @ base.structure_factor(MODELS[model], q, host))
