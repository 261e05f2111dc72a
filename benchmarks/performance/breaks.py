"""sphere.breaks beside the release, and its draws on two workers."""

import time

import dask
import distributed

import xr_spatialtests as xst
from benchmarks.performance.released import METHOD, beside_released
from benchmarks.tables import Table

SETUP = """
data = xst.simulate.spharma({n}, 12, ar=0.3, innovation_variance=1, coefficients=True, freq="h")
data = data.drop_vars("time") + {step} * xr.DataArray(np.arange({n}) >= {n} // 3, dims="time")
"""


def beside_the_release():
    call = "data.sphere.breaks()"
    for n_steps, step, shortened in (
        (73, 0, None),
        (1000, 0.3, None),
        (15_000, 0.1, ("data.sphere.breaks(n_resamples=99)", 6)),
    ):
        work = f"Default `breaks`, {n_steps:,} steps, ℓ ≤ 12, {'a' if step else 'no'} step"
        setup = SETUP.format(n=n_steps, step=step)
        yield beside_released(work, setup, call, shortened=shortened)


def on_workers(result, count):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(n_workers=count, **options):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            (pvalue,) = dask.compute(result.pvalue.data)
            times.append(time.perf_counter() - start)
    return min(times), float(pvalue)


def two_workers():
    data = xst.simulate.spharma(120, 12, ar=0.3, coefficients=True).chunk()
    for n_resamples in (999, 3999):
        result = data.sphere.breaks(n_resamples=n_resamples)
        (one, first), (two, second) = (on_workers(result, count) for count in (1, 2))
        yield {
            "Resamples": n_resamples,
            "One worker (s)": f"{one:.2f}",
            "Two workers (s)": f"{two:.2f}",
            "Speed-up": f"{one / two:.2f}×",
            "Same p-value": "yes" if first == second else "no",
        }


def tables():
    note = (
        " The scaled time is of 99 resamples, which the release draws twice, where its default "
        "call draws 999 and 199."
    )
    yield Table("Breaks beside the release", METHOD + note, list(beside_the_release()))
    method = "One lazy record of 120 steps, ℓ ≤ 12, on local workers. The best of three runs."
    yield Table("Breaks on two workers", method, list(two_workers()))
