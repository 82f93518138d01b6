"""The routes of spectra give what the library gives."""

import io

import numpy as np
import pytest

import abpmct
from abpmct_service import memory
from abpmct_service.errors import TooLarge
from abpmct_service.ledger.database import Database
from abpmct_service.results.spectra import JobSpectra
from abpmct_service.results.view import JobResult
from abpmct_service.settings import ServiceSettings
from tests.service.support import PATIENCE


def test_a_slice_has_the_values_and_the_findings_of_its_curves(server, toys):
    toys.tell("warn", 0.2)
    job = server.client.submit(toys.spec([0.1, 0.2], t_max=1)).wait(PATIENCE, progress=False)
    expected, route = abpmct.spectrum(job.result()), f"/v1/jobs/{job.id}/spectrum"
    layout = server.http.get(route).json()
    assert list(layout["variables"]) == list(expected.data_vars)
    assert layout["coords"]["omega"]["values"] == expected.omega.values.tolist()

    def get(query):
        return server.http.get(f"{route}/reactive_tagged?{query}")

    whole = np.load(io.BytesIO(get("format=npy").content))
    np.testing.assert_allclose(whole, expected.reactive_tagged, atol=1e-12)
    twice = np.load(io.BytesIO(get("format=npy&omega=1e3,10,1e3&q=7.5,7.5").content))
    picked = expected.reactive_tagged.sel(omega=[1e3, 10, 1e3], q=[7.5, 7.5])
    np.testing.assert_allclose(twice, picked, atol=1e-12)
    for density, q in ((0.2, 7.5), (0.2, 2.5), (0.1, 7.5)):
        found = get(f"packing_fraction={density}&q={q}").json()["findings"]
        assert ("toy" in [one["code"] for one in found]) == ((density, q) == (0.2, 7.5))
        assert "decay_unfinished" in [one["code"] for one in found]
    assert get("omega.index=0:0").json()["values"] == {"real": [], "imag": []}
    assert get("t=1").status_code == 422
    assert server.http.get(f"{route}/msd").status_code == 404
    assert "ResultWarning" not in server.log()


def test_spectra_stay_within_the_memory_budget(server, toys):
    spec = toys.spec(0.1, q=list(range(1, 201)), t_max=1e6)
    job = server.client.submit(spec).wait(PATIENCE, progress=False)
    database = Database(server.data_dir)
    store = ServiceSettings(data_dir=server.data_dir).open_store()
    spectra = JobSpectra(JobResult(database, store, job.id))
    everything = list(map(np.arange, spectra.variable("reactive_tagged").shape))
    with memory.Budget(128 * 2**20).request(), pytest.raises(TooLarge):
        spectra.read("reactive_tagged", everything)
    database.close()
