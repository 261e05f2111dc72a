"""Level, power and dates of the tests of a field's mean."""

from functools import partial

import numpy as np
from scipy import signal

import xr_spatialtests as xst
from benchmarks.evidence import _sphere as models
from benchmarks.evidence._series import member_differences
from benchmarks.tables import Table, rate

# Any count one short of a multiple of 20 gives a test at exactly 5%.
RESAMPLES = 39
breaks = partial(xst.sphere.breaks, n_resamples=RESAMPLES)
trend = partial(xst.sphere.trend, n_resamples=RESAMPLES)


def rejected(result, name="pvalue"):
    hits = result[name] <= 0.05
    return rate(hits.any("degree") if "degree" in hits.dims else hits)


def pattern(shape, size, phi=0.3, lmax=12):
    """Move each coefficient, up or down, by `size` innovation standard deviations."""

    def mean(rng, members):
        return size * shape[:, None] * rng.choice([-1, 1], (members, 1, (lmax + 1) ** 2))

    return models.with_mean(models.arma(73, lmax, ar=phi, innovation_variance=1), mean)


def false_alarms(replicates):
    def both(data, seed):
        """Return `breaks`, and `cusum`'s p-value without testing the degrees a second time."""
        result = breaks(data, seed=seed)
        summed = models.summed(data).series.breaks().pvalue
        return result.assign(cusum=2 * np.minimum(summed, result.pvalue_by_degree.min("degree")))

    rows = []
    for name, draw in (models.usual_nulls() | models.hard_nulls()).items():
        result = models.run(draw, both, replicates)
        published = models.run(draw, partial(xst.sphere.cusum, n_resamples=0), replicates)
        rows.append(
            {
                "Null": name,
                "`breaks`": rejected(result),
                "Any degree": rejected(result, "pvalue_by_degree"),
                "`cusum`": rejected(result, "cusum"),
                "As published": rejected(published, "pvalue_isotropic"),
            }
        )
    method = f"Per cent rejected; ℓ ≤ 12 unless given; {replicates} records."
    return Table("Fields: false alarms", method, rows)


def by_question(replicates):
    def halves(data, seed):
        return data[:, :30].sphere.compare(2 * data[:, 30:], n_resamples=RESAMPLES, seed=seed)

    def halved(data, seed):
        return breaks(data * (1 + (data.time < data.time[36])), seed=seed)

    def calmer(data, seed):
        shocks = np.diff(data.values, axis=1, prepend=0) + (1 - data.phi) * np.roll(
            data.values, 1, 1
        )
        shocks[:, 0], shocks[:, 36:] = data.values[:, 0], shocks[:, 36:] / 2
        return breaks(
            data.copy(data=signal.lfilter([1], [1, -data.phi], shocks, axis=1)), seed=seed
        )

    def noise(phi, **draws):
        return models.arma(73, 2, ar=phi)(**draws).assign_attrs(phi=phi)

    cases = {
        "`breaks`": breaks,
        "The innovations halve": calmer,
        "The values halve at one step": halved,
        '`null=1, change="slope"`': partial(breaks, null=1, change="slope"),
        "`at=`": partial(breaks, at="1980"),
        "`trend`": trend,
        "`compare`": halves,
    }
    rows = []
    for name, test in cases.items():
        draws = {f"AR(1) {phi}": partial(noise, phi) for phi in (0, 0.7, 0.97)}
        rows.append(
            {"Question": name}
            | {k: rejected(models.run(d, test, replicates)) for k, d in draws.items()}
        )
    method = f"Per cent rejected; nine series of 73 steps, {replicates} records."
    return Table("Fields: false alarms by question", method, rows)


def regressions(replicates):
    def on_index(phi, data, seed):
        index = models.arma(60, 0, ar=phi)(seed=seed).isel(mode=0, drop=True).rename("index")
        return data.sphere.regress(index, n_resamples=RESAMPLES, seed=seed)

    rows = []
    for phi in (0, 0.5, 0.8):
        result = models.run(models.arma(60, 4, ar=phi), partial(on_index, phi), replicates, batch=5)
        row = {"AR(1) of the field and of the index": phi, "`regress`": rejected(result)}
        rows.append(row | {"Any degree": rejected(result, "pvalue_by_degree")})
    method = (
        f"Per cent rejected; 60 steps, ℓ ≤ 4, {replicates} records, a new index for every five."
    )
    return Table("Fields: false alarms of a regression", method, rows)


def real_windows():
    fields, rows = [each.sphere.harmonics(12) for each in member_differences()], []
    for n in (15, 22, 30):
        windows = [[f[at : at + n] for at in range(0, 111 - n, n)] for f in fields]
        pairs = [(a, b) for each in windows for i, a in enumerate(each) for b in each[:i]]
        pairs += [(a, b) for a in windows[0] for b in windows[1]]
        hits = [a.sphere.compare(b, n_resamples=199).pvalue <= 0.05 for a, b in pairs]
        alone = [w.sphere.breaks(n_resamples=199).pvalue <= 0.05 for each in windows for w in each]
        rows.append(
            {
                "Years": n,
                "`compare`": f"{np.sum(hits)} of {len(hits)}",
                "`breaks`": f"{np.sum(alone)} of {len(alone)}",
            }
        )
    method = "Rejections on windows, and on pairs of windows, of the differences of PCM runs."
    return Table("Fields: false alarms on a model's own weather", method, rows)


def power(replicates):
    half, opposite = models.SHAPES["Step at half"], np.zeros(169)
    opposite[[26, 33]] = 3, -3
    cases = {f"A step of {size} s.d. in each": pattern(half, size) for size in (0.15, 0.25, 0.5)}
    cases["0.7 s.d., AR(1) 0.7"] = pattern(half, 0.7, 0.7)
    cases["0.8 s.d., ℓ ≤ 2"] = pattern(half, 0.8, lmax=2)
    cases["±3 s.d. in two of degree 5"] = models.with_mean(
        pattern(half, 0), lambda *_: half[:, None] * opposite
    )
    cases["1 s.d. in the middle third"] = pattern(models.SHAPES["Middle third raised"], 1)
    rows = []
    for name, draw in cases.items():
        found = models.run(draw, breaks, replicates).isel(change=0)
        published = models.run(draw, partial(xst.sphere.cusum, n_resamples=0), replicates)
        lower, upper, dated = found.break_index_lower, found.break_index_upper, "third" not in name
        rows.append(
            {
                "Change": name,
                "`breaks`": rejected(found),
                "Published CUSUM": rejected(published, "pvalue_isotropic"),
                "Date covered": rate((lower <= 36) & (upper >= 36)) if dated else "",
                "Median width": f"{(upper - lower + 1).median():.0f}" if dated else "",
            }
        )
    method = (
        f"Per cent of {replicates} records of 73 steps, ℓ ≤ 12 and AR(1) 0.3 unless given. Each "
        "coefficient moves up or down. The intervals are of 95%."
    )
    return Table("Fields: power and dates", method, rows)


def tables(replicates):
    if member_differences():
        yield real_windows()
    yield power(replicates // 10)
    yield regressions(replicates // 4)
    yield by_question(replicates // 8)
    yield false_alarms(replicates // 10)
