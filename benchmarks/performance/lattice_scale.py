"""Peak memory of the lattice tests on one lazy map that is larger than the target."""

import resource
import subprocess
import sys
import time

import dask.array
import xarray as xr

import xr_spatialtests as xst

SIDE, TILE, THREADS = 16_000, 2_000, 2
TARGET_GIB = 1.2
CALLS = {
    "normality": xst.lattice.normality,
    "mosum": lambda field: xst.lattice.mosum(field, lambda x, y: x + y),
}


def _measure(name):
    values = dask.array.random.default_rng(0).standard_normal((SIDE, SIDE), chunks=TILE)
    start = time.perf_counter()
    result = CALLS[name](xr.DataArray(values, dims=["y", "x"])).compute(num_workers=THREADS)
    if result.status != 0 or result.n != SIDE**2:
        raise RuntimeError(f"{name} did not test the whole map: {result}")
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit, time.perf_counter() - start)


def rows():
    for name in CALLS:
        # A fresh process, because a process's peak never falls.
        command = [sys.executable, "-m", __spec__.name, name]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        peak, seconds = map(float, output.split())
        gib = peak / 2**30
        yield {
            "Work": f"`{name}`, one lazy {SIDE:,}² float64 map in {TILE:,}² tiles, {THREADS} threads",
            "Measured": f"{gib:.2f} GiB at the peak, {seconds:.0f} s",
            "Target": f"under {TARGET_GIB} GiB, {'met' if gib < TARGET_GIB else 'missed'}",
        }


if __name__ == "__main__":
    _measure(sys.argv[1])
