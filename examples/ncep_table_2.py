"""Follow the NCEP analysis of Caponera, Marinucci and Vidotto (2026) and print their Table 2.

Run it on your own copy of the NCEP/NCAR Reanalysis 1 monthly surface air temperature:

    python ncep_table_2.py air.mon.mean.nc

This script has been tested on a simulated stand-in, and has NOT been run on the original file.
The paper does not say how it regridded to HEALPix. We interpolate linearly, and also transform
the file's own grid, so that the effect of that choice shows.
"""

import argparse

import healpy
import numpy as np
import xarray as xr

import xr_spatialtests as xst

NSIDE, LMAX = 16, 12
# By lmin: the paper's statistic and p-value.
TABLE_2 = {
    0: (3.27, "<0.0001"),
    1: (2.94, "<0.0001"),
    2: (2.72, "<0.0001"),
    4: (2.17, "0.00011"),
    6: (1.83, "0.00247"),
    8: (1.48, "0.02509"),
}


def annual_anomalies(air):
    air = air.sel(time=slice("1948", "2020")).astype(float)
    if air.sizes["time"] != 73 * 12:
        raise SystemExit("The file must hold every month from 1948 to 2020.")
    normals = air.sel(time=slice("1981", "2010")).groupby("time.month").mean()
    return (air.groupby("time.month") - normals).groupby("time.year").mean()


def to_healpix(field):
    lon, lat = healpy.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    closed = xr.concat([field, field.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    cells = {"lat": xr.DataArray(lat, dims="cell"), "lon": xr.DataArray(lon, dims="cell")}
    return closed.sortby("lat").interp(cells).drop_vars(cells)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", help="air.mon.mean.nc, at 2.5°, for the surface")
    with xr.open_dataset(parser.parse_args().file) as ds:
        if "air" not in ds or ds["air"].squeeze().ndim != 3:
            parser.error("expected 'air' on time, lat and lon: the surface file, without levels")
        anomalies = annual_anomalies(ds["air"].squeeze(drop=True))
    on_healpix = xst.sphere.harmonics(to_healpix(anomalies), LMAX, healpix_order="ring")
    on_own_grid = xst.sphere.harmonics(anomalies, LMAX)
    print("      paper               ours, HEALPix                        ours, own grid")
    print("lmin  statistic  p        statistic  isotropic p  bootstrap p  statistic")
    for lmin, (statistic, pvalue) in TABLE_2.items():
        ours = on_healpix.sphere.cusum(lmin, LMAX)
        direct = on_own_grid.sphere.cusum(lmin, LMAX, n_resamples=0)
        print(
            f"{lmin:<4}  {statistic:<9}  {pvalue:<7}  {ours.statistic:<9.3f}  "
            f"{ours.pvalue_isotropic:<11.5f}  {ours.pvalue:<11.3f}  {direct.statistic:.3f}"
        )


if __name__ == "__main__":
    main()
