"""Keep BLAS to one thread inside dask tasks."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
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


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """Call from a thread that then ends.

    threadpoolctl gives a shared pool to the first thread that limits it, and silently ignores all
    others while that one lives. An executor would refuse work once the main thread has ended.
    """
    outcome: Future[Any] = Future()

    def call() -> None:
        try:
            outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=call)
    try:
        thread.start()
    except RuntimeError:  # Python 3.12 starts no thread either at that point.
        return function()
    thread.join()
    return outcome.result()


def _set_limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, as a context manager or a decorator.

    Where the limit belongs to the process, the first thread in sets it and the last out restores
    it. Where it belongs to a thread, as MKL's does, each sets its own.
    """
    global _users, _limit
    with _lock:
        if _users == 0:
            _limit = _in_passing_thread(_set_limit)
        _users += 1
    try:
        with _set_limit():
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _in_passing_thread(_limit.restore_original_limits)
