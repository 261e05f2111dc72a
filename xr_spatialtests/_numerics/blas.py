"""Suit BLAS to our work: one thread inside dask tasks, and products sized for its kernels."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_limit: Any = None


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def largest_unpacked_product() -> int:
    """Return up to how many multiplications BLAS multiplies matrices without repacking them.

    Of OpenBLAS's x86 kernels, only those for AVX-512 can.
    """
    kernels = {library.get("architecture") for library in _controller().info()}
    return 10**6 if kernels & {"SkylakeX", "Cooperlake", "SapphireRapids"} else 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, as a context manager or a decorator.

    The limit belongs to the process, so the first thread in sets it and the last out restores it.
    """
    global _users, _limit
    with _lock:
        if _users == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.restore_original_limits()
