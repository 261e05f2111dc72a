"""A progress bar for resampling in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from xr_spatialtests._numerics.resampling import progress_hook


@contextmanager
def progress(**options: Any) -> Iterator[None]:
    """Show a bar for each resampling run of the in-memory tests called within.

    It needs the ``progress`` extra. For lazy results use ``dask.diagnostics.ProgressBar``.

    Parameters
    ----------
    **options
        Passed to ``tqdm``.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> with xst.progress():
    ...     result = xst.simulate.spherical_ar(50, 4).sphere.cusum()
    """
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("xst.progress needs tqdm: pip install tqdm") from error

    def with_bar(sizes: list[int]) -> Iterator[int]:
        with tqdm(total=sum(sizes), **{"unit": " resamples", "leave": False, **options}) as bar:
            for size in sizes:
                yield size
                bar.update(size)

    token = progress_hook.set(with_bar)
    try:
        yield
    finally:
        progress_hook.reset(token)
