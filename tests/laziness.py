"""A guard for code that must build a graph and nothing more."""

import dask


def forbid_compute():
    """Return a context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("dask was asked to compute")

    return dask.config.set(scheduler=refuse)
