"""For each method, a departure from its null hypothesis, about as large as the noise."""

import numpy as np

from tests.methods.data import saddle


def _progress(data, dim):
    return data[dim].copy(data=np.linspace(-1, 1, data.sizes[dim])).drop_attrs()


def _step(data):
    return 1.0 * (_progress(data, "time") > 0.1)


def _ramp(data):
    return _progress(data, "time")


def _wandering(data):
    return (data - data.mean("time")).cumsum("time").assign_coords(data.coords) / data.std()


def _skew(data):
    anomalies = data - data.mean("time" if "time" in data.dims else None)
    return (anomalies / anomalies.std()) ** 2


def _saddle(data):
    return saddle(data.lat, data.lon) / saddle(data.lat, data.lon).std()


def _hill(data):
    return np.exp(-8 * ((_progress(data, "lat") - 0.3) ** 2 + (_progress(data, "lon") - 0.2) ** 2))


DEPARTURES = {
    "sphere.cusum": _step,
    "sphere.breaks": _step,
    "sphere.trend": _ramp,
    "sphere.lrd_spectrum": _wandering,
    "sphere.normality": _skew,
    "series.breaks": _step,
    "series.trend": _ramp,
    "lattice.normality": _skew,
    "lattice.mosum": _saddle,
    "lattice.cusum": _saddle,
    "lattice.scan": _hill,
    "lattice.partial_sums": _hill,
    "lattice.trend_order": _saddle,
}
