"""The regression checks beside the release, and on a lazy stack of ten times the usual size."""

import time
from functools import partial

import dask.array
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.released import METHOD, beside_released
from benchmarks.performance.timing import in_fresh_process
from benchmarks.tables import Table

MAPS, SHAPE = 240, (180, 360)
CALLS = {
    "cusum": partial(xst.lattice.cusum, f1=lambda y: y),
    "scan": xst.lattice.scan,
    "trend_order": xst.lattice.trend_order,
}
# Ten times the usual size, as more maps or as finer ones in tiles.
SIZES = {
    "240 × 180 × 360": ((MAPS, *SHAPE), (24, -1, -1)),
    "2,400 × 180 × 360": ((10 * MAPS, *SHAPE), (24, -1, -1)),
    "240 × 570 × 1,140": ((MAPS, 570, 1140), (24, 190, 380)),
}


def on_stack(name, shape, chunks):
    values = dask.array.random.default_rng(0).random(shape, chunks=chunks)
    start = time.process_time()
    result = CALLS[name](xr.DataArray(values, dims=["time", "y", "x"]), replicates="time")
    assert result.compute(num_workers=2).pvalue.notnull().all()
    return time.process_time() - start


def stacks():
    for name in CALLS:
        row = {"Check": f"`{name}`"}
        for label, size in SIZES.items():
            seconds, peak = in_fresh_process(on_stack, name, *size)
            row[label] = f"{seconds:.1f} s, {peak:.2f} GiB"
        yield row


def tables():
    rows = [
        beside_released(
            f"Default `scan` of 360 × 720, {kind}",
            f"field = xst.simulate.blurred_field((360, 720), {blur})",
            "field.lattice.scan()",
            repeats=1,
            shortened=("field.lattice.scan(n_resamples=199)", 999 / 199),
        )
        for blur, kind in ((0, "white noise"), (3, "blurred by 3 cells"))
    ]
    yield Table("`scan` of a large map", METHOD, rows)
    words = (
        "Processor time on two threads, and the peak memory of a fresh process, with "
        '`replicates="time"`. The float64 maps are lazy random numbers, whose drawing is included.'
    )
    yield Table("Regression checks of a lazy stack", words, list(stacks()))
