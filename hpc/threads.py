"""Every core gets a process of its own, so no library may start a pool of threads."""

from contextlib import AbstractContextManager

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
"""BLAS reads these variables once, when numpy is first imported."""


def one_thread() -> AbstractContextManager[object]:
    """For a while, limit the libraries that a user's own program has loaded without those variables."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
