"""Departures from a null hypothesis, each about as large as the noise."""

import numpy as np

from tests.methods.data import saddle


def _progress(data, dim):
    return data[dim].copy(data=np.linspace(-1, 1, data.sizes[dim])).drop_attrs()


def step(data):
    return 1.0 * (_progress(data, "time") > 0.1)


def ramp(data):
    return _progress(data, "time")


def wandering(data):
    return (data - data.mean("time")).cumsum("time").assign_coords(data.coords) / data.std()


def skew(data):
    anomalies = data - data.mean("time" if "time" in data.dims else None)
    return (anomalies / anomalies.std()) ** 2


def twist(data):
    return saddle(data.lat, data.lon) / saddle(data.lat, data.lon).std()


def hill(data):
    return np.exp(-8 * ((_progress(data, "lat") - 0.3) ** 2 + (_progress(data, "lon") - 0.2) ** 2))


USUAL = {
    "sphere.cusum": step,
    "sphere.breaks": step,
    "sphere.trend": ramp,
    "sphere.lrd_spectrum": wandering,
    "sphere.normality": skew,
    "series.breaks": step,
    "series.trend": ramp,
    "lattice.normality": skew,
    "lattice.mosum": twist,
    "lattice.cusum": twist,
    "lattice.scan": hill,
    "lattice.partial_sums": hill,
    "lattice.trend_order": twist,
}
