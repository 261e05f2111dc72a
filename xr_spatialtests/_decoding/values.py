"""Check that data holds real numbers, and undo any packing that was left in place."""

import xarray as xr

from xr_spatialtests._decoding.units import strip_units

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def is_real(da: xr.DataArray) -> bool:
    """Tell whether the values are booleans, integers or floats."""
    return getattr(da.dtype, "kind", "O") in "biuf"


def decode_values(da: xr.DataArray) -> xr.DataArray:
    """Return plain, unpacked numbers, lazily. Units, if any, are in ``attrs``."""
    da = strip_units(da)
    if not is_real(da):
        name = "The data" if da.name is None else repr(da.name)
        mend = (
            "Test its real part, imaginary part or modulus."
            if da.dtype.kind == "c"
            else "Convert it with .astype(float) if it stands for numbers."
        )
        raise TypeError(f"{name} has dtype {da.dtype}, but only real numbers can be tested. {mend}")
    if not any(key in da.attrs for key in _PACKING):
        return da
    # Opened with mask_and_scale=False: a fill value would pass for data.
    packed = da.variable.copy(deep=False)
    packed.encoding = {k: v for k, v in packed.encoding.items() if k not in _PACKING}
    unpacked = xr.decode_cf(
        xr.Dataset({"values": packed}),
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
    )
    return unpacked["values"].assign_coords(da.coords).rename(da.name)
