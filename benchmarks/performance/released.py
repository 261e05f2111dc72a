"""Time a statement in this tree and in release 0.1.0, each in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

COMMIT = "42b896b"
ROOT = Path(__file__).parents[2]
METHOD = (
    f"Processor time on one thread, beside release 0.1.0 (commit {COMMIT}). Each side runs in a "
    "fresh process, and the best of its runs counts."
)

_SCRIPT = """
import sys, time, timeit
import dask, numpy as np, xarray as xr
import xr_spatialtests as xst
folder, setup, statement, repeats = sys.argv[1:]
assert xst.__file__.startswith(folder), xst.__file__
dask.config.set(scheduler="synchronous")
exec(setup)
runs = timeit.repeat(statement, "", time.process_time, int(repeats), 1, globals())
print(min(runs))
"""


@cache
def _released_tree():
    """Extract the release once. The folder goes when the interpreter ends."""
    folder = tempfile.TemporaryDirectory()
    command = ["git", "archive", COMMIT, "xr_spatialtests"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def seconds(setup, statement, *, released=False, repeats=2):
    """Return the least processor time of `statement`, after `setup` has run once.

    Both are source code, which may use `xst`, `np`, `xr` and `dask`.
    """
    folder = str(Path(_released_tree().name if released else ROOT).resolve())
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    done = subprocess.run(
        [sys.executable, "-c", _SCRIPT, folder, setup, statement, str(repeats)],
        cwd=folder,
        env=os.environ | one_thread | {"PYTHONPATH": folder},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return float(done.stdout.split()[-1])


def beside_released(work, setup, statement, *, repeats=4, shortened=None):
    """Return one row of the comparison with the release.

    Where the release would take minutes, `shortened=(statement, factor)` times a part of the work
    there, such as a tenth of the resamples, and scales it up. The row says so.
    """
    old_statement, factor = shortened or (statement, 1)
    ours = seconds(setup, statement, repeats=repeats)
    old = factor * seconds(setup, old_statement, released=True, repeats=repeats)
    return {
        "Work": work,
        "Ours (s)": f"{ours:.2f}",
        "0.1.0 (s)": f"{old:.2f}" if factor == 1 else f"{old:.0f}, scaled by {factor:.3g}",
        "Speed-up": f"{old / ours:.1f}×",
    }
