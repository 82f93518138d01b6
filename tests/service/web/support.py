"""What the tests of the page share."""

import numpy as np

from tests.abpmct.structure.support import fmt_direct_correlation


def spreadsheet(packing_fraction=0.5):
    """S(q) as a spreadsheet saves it in much of Europe."""
    q = np.arange(1, 451) / 10
    S = 1 / (1 - 4 * packing_fraction / np.pi * fmt_direct_correlation(q, packing_fraction))
    rows = (f"{one:.1f}\t{value:.8f}".replace(".", ",") for one, value in zip(q, S, strict=True))
    return "\r\n".join(["q\tS", *rows]).encode("utf-16")
