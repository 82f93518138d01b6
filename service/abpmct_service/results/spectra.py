"""The spectra of a job's result. `abpmct.spectrum` computes those that a request selects."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from abpmct import ResultWarning, results
from abpmct.analysis.spectrum import MIN_TIMES, PARTS, spectrum
from abpmct.results.findings import Finding, concerning, distinct, with_findings
from abpmct_api.arrays import describe, encode, from_json
from abpmct_api.schemas import Layout, Variable
from abpmct_service import memory
from abpmct_service.errors import NotFound
from abpmct_service.results.view import SLICE_FINDINGS, JobResult
from abpmct_workers import zarr_format

#: Bytes of memory for a value of a curve, and for a weight, of which each time has one for each
#: time and each frequency.
_A_VALUE, _A_WEIGHT = 300, 400

# The findings go into the answer, and not into the service's log.
warnings.filterwarnings("ignore", category=ResultWarning, module=__name__)


class JobSpectra:
    """Reads like a `JobResult` whose variables are the spectra, with `omega` in place of `t`."""

    def __init__(self, result: JobResult) -> None:
        self._result = result
        self.findings_memory, self.first_warnings = result.findings_memory, result.first_warnings
        self.coords = {name: one for name, one in result.coords.items() if "t" not in one.dims}
        self.variables: dict[str, Variable] = {}
        #: The decay that each variable is computed from.
        self._decays: dict[str, str] = {}
        #: The findings about what `read` last gave.
        self._findings: list[Finding] = []
        for decay in PARTS:
            if decay in result.variables and result.coords["t"].shape[0] >= MIN_TIMES:
                self._describe(decay)

    def _sources(self, decay: str) -> list[str]:
        return [name for name in results.with_errors([decay]) if name in self._result.variables]

    def _describe(self, decay: str) -> None:
        """Take the names, units and frequencies from the spectrum of a curve without values."""
        about, t = self._result.variables[decay], from_json(self._result.coords["t"])
        blank = "t", zarr_format.missing(t.shape, about.dtype)
        spectra = spectrum(xr.Dataset(dict.fromkeys(self._sources(decay), blank), {"t": t}))
        self.coords["omega"] = encode(spectra["omega"].variable)
        dims = ["omega" if dim == "t" else dim for dim in about.dims]
        axes = {"dims": dims, "shape": [self.coords[dim].shape[0] for dim in dims]}
        for name in map(str, spectra.data_vars):
            self.variables[name] = describe(spectra[name].variable).model_copy(update=axes)
            self._decays[name] = decay

    @property
    def layout(self) -> Layout:
        attrs = {"kind": "spectrum", "spec": self._result.spec}
        sweep = self._result.sweep
        return Layout(coords=self.coords, variables=self.variables, attrs=attrs, sweep=sweep)

    def variable(self, name: str) -> Variable:
        if name not in self.variables:
            known = ", ".join(self.variables) or "none"
            raise NotFound(f"there is no spectrum {name!r:.60}; the job has {known}")
        return self.variables[name]

    def read(self, name: str, positions: Sequence[np.ndarray]) -> np.ndarray:
        """A spectrum at all combinations of the positions."""
        about, shape = self.variable(name), [len(along) for along in positions]
        if not math.prod(shape):
            return zarr_format.missing(shape, about.dtype)
        asked = dict(zip(about.dims, positions, strict=True))
        once = {dim: np.unique(along) for dim, along in asked.items()}
        order = [np.searchsorted(once[dim], along) for dim, along in asked.items()]
        omega = from_json(self.coords["omega"])[once.pop("omega")]
        times = self._result.coords["t"].shape[0]
        curves = math.prod(map(len, once.values()))
        needed = (_A_VALUE * curves + _A_WEIGHT * times) * (times + len(omega))
        memory.reserve(needed, "select fewer curves (q=7.5&l=0&lp=0)")
        spectra = spectrum(self._curves(self._decays[name], once), omega=omega)
        self._findings = concerning(spectra, name)[:SLICE_FINDINGS]
        return spectra[name].values[np.ix_(*order)]

    def _curves(self, decay: str, chosen: Mapping[str, np.ndarray]) -> xr.Dataset:
        """A decay and its error at the chosen positions and all times, with their findings."""
        result = self._result
        chosen = {**chosen, "t": np.arange(result.coords["t"].shape[0])}
        coords = {
            dim: xr.Variable(dim, from_json(result.coords[dim])[along])
            for dim, along in chosen.items()
        }
        arrays, found = {}, []
        for name in self._sources(decay):
            dims = result.variables[name].dims
            arrays[name] = dims, result.read(name, [chosen[dim] for dim in dims])
            found += result.slice_findings(name, chosen, coords)
        return with_findings(xr.Dataset(arrays, coords), distinct(found))

    def slice_findings(
        self, name: str, chosen: Mapping[str, np.ndarray], coords: Mapping[str, xr.Variable]
    ) -> list[Finding]:
        """The findings of the slice that has just been read."""
        return self._findings
