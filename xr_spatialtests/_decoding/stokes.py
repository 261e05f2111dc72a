"""Recognise the Stokes parameters Q and U of a polarised sky, which are not scalar fields."""

import re

import xarray as xr

from xr_spatialtests._decoding.warning import warn

NOT_SCALAR = (
    "the Stokes parameters Q and U depend on the local axes, so they are not scalar fields, and "
    "their scalar harmonics are not isotropic. Test E and B instead, from "
    "xst.sphere.from_alm(healpy.map2alm([I, Q, U]))"
)
_POLARISED = re.compile(r"stokes|polari[sz]", re.IGNORECASE)
_Q_OR_U = re.compile(r"(?<![a-z])[qu](?![a-z])|stokes[qu]\b", re.IGNORECASE)
# A bare Q or U is as likely to be a humidity or a wind, but those come with units of their own.
_SKY_UNIT = re.compile(r"cmb|rj|jy|^[mµμu]?k$", re.IGNORECASE)


def holds_stokes(da: xr.DataArray) -> bool:
    """Tell whether an array's name, description or labels show that it holds Q or U."""
    described = ("long_name", "source_long_name", "standard_name")
    words = " ".join(map(str, [da.name or "", *(da.attrs.get(key, "") for key in described)]))
    if _Q_OR_U.search(words) and _POLARISED.search(words):
        return True
    of_the_sky = _SKY_UNIT.search(str(da.attrs.get("units", ""))) or "POLCCONV" in da.attrs
    if of_the_sky and da.name in ("Q", "U", "q", "u"):
        return True
    if words.strip() in ("Q", "U") and "units" not in da.attrs:
        return True
    for name, coord in da.coords.items():
        if coord.dtype.kind in "OU" and coord.size <= 4 and coord.chunks is None:
            labels = [str(label) for label in coord.to_numpy().ravel()]
            if {"Q", "U"} <= set(labels) <= set("ITQUV") and name != "variable":
                return True
            if any(_Q_OR_U.search(x) and _POLARISED.search(f"{name} {x}") for x in labels):
                return True
    return False


def warn_of_stokes(da: xr.DataArray) -> None:
    """Warn if the array holds Q or U."""
    if holds_stokes(da):
        warn(f"This looks like polarisation, but {NOT_SCALAR}.")
