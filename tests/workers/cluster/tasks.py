"""What the tests run on workers. It imports little, as each new worker loads it."""

import os
import time


def hold(folder):
    """A task that notes its process in `folder` and runs until the file `release` is there."""
    (folder / f"{os.getpid()}.pid").touch()
    while not (folder / "release").exists():
        time.sleep(0.05)
    return os.getpid()


def holders(folder):
    return {int(path.stem) for path in folder.glob("*.pid")}


def compute_threads():
    import numba
    import numpy  # noqa: F401
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_info

    return {numba.config.NUMBA_NUM_THREADS, *(pool["num_threads"] for pool in threadpool_info())}
