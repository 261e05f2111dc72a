import xr_spatialtests as xst
from tests.methods.data import MEMBERS, Method

_SKY = xst.simulate.spharma(2, 12, mean=1000, members=3, grid=xst.simulate.latlon_grid(19, 36))
_SKY = _SKY.isel(time=0, drop=True).assign_coords(member=MEMBERS).rename("tas")

METHODS = {"sphere.normality map": Method(_SKY.assign_attrs(units="K"), xst.sphere.normality)}
