"""Keeping linear algebra to one thread."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that SciPy and numba call)

    return ThreadpoolController()


def one_thread() -> Any:
    """Give a context in which BLAS keeps to one thread, as more only slow small products down."""
    return _thread_pools().limit(limits=1, user_api="blas")
