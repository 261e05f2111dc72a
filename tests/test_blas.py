"""BLAS runs on one thread inside our tasks, and gets its threads back afterwards."""

import os
import subprocess
import sys

# A fresh process, because the suite itself may run with BLAS limited. The two threads stay alive,
# as dask's do, and the first one in is not the last one out.
OVERLAPPING_TASKS = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from xr_spatialtests._execution.blas import one_blas_thread

def threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

before = threads()
first, second = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
for a, b in [(first, second), (second, first)]:
    one, other = one_blas_thread(), one_blas_thread()
    a.submit(one.__enter__).result()
    b.submit(other.__enter__).result()
    assert a.submit(threads).result() == [1] * len(before)
    a.submit(one.__exit__, None, None, None).result()
    assert b.submit(threads).result() == [1] * len(before)
    b.submit(other.__exit__, None, None, None).result()
    assert threads() == a.submit(threads).result() == b.submit(threads).result() == before
with threadpool_limits(1):
    assert threads() == [1] * len(before)
"""


def test_overlapping_tasks_limit_blas_and_restore_it():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    run = subprocess.run(
        [sys.executable, "-c", OVERLAPPING_TASKS], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
