from functools import partial

import xr_spatialtests as xst
from tests.methods.data import GLOBE, MEMBERS, Method

# One series needs hundreds of steps to show its memory.
CELLS = (
    xst.simulate.spharma(300, 2, ar=0.3, mean=1000, members=3, grid=xst.simulate.latlon_grid(9, 16))
    .isel(lat=slice(2, 9, 3), lon=slice(1, 16, 4))
    .transpose("member", "time", "lat", "lon")
    .assign_coords(member=MEMBERS)
    .rename("tas")
    .assign_attrs(units="K")
)


def fractional_noise(data):
    """Return long memory of its own for each cell."""
    size = data.sizes["time"]
    noise = xst.simulate.spharma(size, 0, alpha=0.6, members=data.size // size, coefficients=True)
    return data.copy(data=noise.values[..., 0].T.reshape(data.shape))


METHODS = {
    "sphere.lrd_spectrum": Method(GLOBE, partial(xst.sphere.lrd_spectrum, lmax=2, arma=(0, 0))),
    "series.memory": Method(CELLS, xst.series.memory),
}
DEPARTURES = {"series.memory": fractional_noise}
