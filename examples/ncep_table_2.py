"""Follow the NCEP analysis of Caponera, Marinucci and Vidotto (2026) and print their Table 2.

    python ncep_table_2.py air.mon.mean.nc
    python ncep_table_2.py ncep_air_annual_1948-2012_eof20.nc

The first file is the paper's: NCEP/NCAR Reanalysis 1 monthly surface air temperature. That path is
tested on a simulated stand-in, and has NOT been run on the original. The second is our nearest
public data: annual means of the same reanalysis, which end in 2012 and not 2020, and are rebuilt
from 20 EOFs. Its statistics are lower up to lmin = 6, and higher at 8.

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
    years, counts = np.unique(air.time.dt.year, return_counts=True)
    if set(counts) not in ({1}, {12}) or years[0] > 1981 or years[-1] < 2010:
        raise SystemExit("The file must hold whole years, from 1981 to 2010 at least.")
    normals = air.sel(time=slice("1981", "2010")).groupby("time.month").mean()
    return (air.groupby("time.month") - normals).groupby("time.year").mean()


def to_healpix(field):
    lon, lat = healpy.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
    closed = xr.concat([field, field.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    cells = {"lat": xr.DataArray(lat, dims="cell"), "lon": xr.DataArray(lon, dims="cell")}
    return closed.sortby("lat").interp(cells).drop_vars(cells)


def draw(coefficients):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.5), layout="constrained")
    zonal = coefficients.isel(mode=coefficients.order == 0).swap_dims(mode="degree")
    zonal.sel(degree=0).plot(ax=axes[0])
    zonal.sel(degree=[2, 4, 6, 8]).plot.line(ax=axes[1], hue="degree")
    coefficients.sphere.cusum(0, LMAX, n_resamples=0).process.plot(ax=axes[2])
    titles = ["Figure 1: degree 0", "Figure 3: order 0", "Figure 8: degrees 0 to 12"]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title)
    return figure


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", help="monthly or annual surface air temperature, as 'air'")
    parser.add_argument("--figure", help="a file for the paper's Figures 1, 3 and 8")
    args = parser.parse_args()
    with xr.open_dataset(args.file) as ds:
        if "air" not in ds or ds["air"].squeeze().ndim != 3:
            parser.error("expected 'air' on time, lat and lon: the surface file, without levels")
        anomalies = annual_anomalies(ds["air"].squeeze(drop=True))
    on_healpix = xst.sphere.harmonics(to_healpix(anomalies), LMAX, healpix_order="ring")
    on_own_grid = xst.sphere.harmonics(anomalies, LMAX)
    print("      paper               ours, HEALPix                        ours, own grid")
    print("lmin  statistic  p        statistic  isotropic p  default p    statistic")
    for lmin, (statistic, pvalue) in TABLE_2.items():
        ours = on_healpix.sphere.cusum(lmin, LMAX)
        direct = on_own_grid.sphere.cusum(lmin, LMAX, n_resamples=0)
        print(
            f"{lmin:<4}  {statistic:<9}  {pvalue:<7}  {ours.statistic:<9.3f}  "
            f"{ours.pvalue_isotropic:<11.5f}  {ours.pvalue:<11.3f}  {direct.statistic:.3f}"
        )
    if args.figure:
        draw(on_healpix).savefig(args.figure)


if __name__ == "__main__":
    main()
