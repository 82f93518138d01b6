"""A service inside a program, on a folder that an earlier one has used."""

import pytest

from abpmct_service.embedded import embedded
from tests.service.support import PATIENCE, environment, toy_kinds, until


def test_an_interrupted_job_waits_until_it_is_asked_for(tmp_path, toys, monkeypatch):
    for name in ("PYTHONPATH", "DASK_DISTRIBUTED__WORKER__PRELOAD"):
        monkeypatch.setenv(name, environment()[name])
    toys.tell("hold", 0.1)
    with toy_kinds():
        with pytest.raises(KeyboardInterrupt), embedded(tmp_path / "data", 1) as client:
            old = client.submit(toys.spec([0.1, 0.2]), priority=9)
            until(toys.started)
            raise KeyboardInterrupt
        with embedded(tmp_path / "data", 1) as client:
            until(lambda: client.cluster().slots)
            toys.tell("hold", 0.5)
            new = client.submit(toys.spec([0.5, 0.6]))
            until(lambda: len(toys.started()) == 2)
            asked = client.job(old.id)
            for hold in (0.1, 0.5):
                toys.release("hold", hold)
            new.wait(PATIENCE, progress=False)
            assert asked.wait(PATIENCE, False).result().diffusion.values.tolist() == [0.1, 0.2]
    assert toys.started() == ["0.1", "0.5", "0.6", "0.1", "0.2"]
