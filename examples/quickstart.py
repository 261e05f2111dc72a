"""Run the four published methods on a global field: python quickstart.py [FILE VARIABLE]."""

import argparse

import numpy as np
import xarray as xr

import xr_spatialtests as xst


def simulated():
    print("No file given: this field is SIMULATED, with a break planted in 1986.\n")
    grid = xst.simulate.latlon_grid(73, 144)

    def step(degree, order):
        return 2.0 if degree in (2, 3, 4) else 0.0

    return xst.simulate.spharma(
        73, 40, ar=0.3, innovation_variance=1, step=step, step_at=36, grid=grid
    )


def from_file(parser, path, variable):
    try:
        ds = xr.open_dataset(path)
    except FileNotFoundError:
        parser.error(f"there is no file {path}")
    except ValueError as error:
        if "decode time" not in str(error):
            parser.error(f"{error}\nTo read netCDF-4 files: pip install netCDF4")
        ds = xr.open_dataset(path, decode_times=False)
    if variable not in ds.data_vars:
        parser.error(f"name a VARIABLE of the file: {', '.join(map(str, ds.data_vars))}")
    others = [name for name in ds.data_vars if name != variable and ds[name].ndim > 2]
    # Still a Dataset, because picking a variable can drop the description of its grid.
    return ds.drop_vars(others)


def show(test):
    try:
        print(xst.summary(test()), end="\n\n")
    except ValueError as error:
        print(f"Not run: {error}", end="\n\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a netCDF file or Zarr store")
    parser.add_argument("variable", nargs="?", help="a global field in it, over time")
    args = parser.parse_args()
    data = simulated() if args.file is None else from_file(parser, args.file, args.variable)

    def one(result):
        return result.sel(variable=args.variable) if "variable" in result.dims else result

    try:
        coefficients = one(data.sphere.harmonics())
        change = coefficients.sphere.cusum()
    except ValueError as error:
        parser.exit(1, f"{error}\n")
    show(lambda: change)
    show(coefficients.sphere.breaks)
    show(lambda: coefficients.sphere.lrd_spectrum(lmax=min(8, change.attrs["lmax"])))

    print("The next two tests take the last map, less the mean of all the maps.\n")
    field, time = data if args.file is None else data[args.variable], change.attrs["dim"]
    anomaly = (
        (field.isel({time: -1}) - field.mean(time))
        .rename("the last anomaly")
        .drop_attrs(deep=False)
    )
    show(anomaly.lattice.normality)
    axis = anomaly.dims[-2:][0]
    print(f"Here the null model is a constant, and f1 is a slope along {axis!r}.")
    slope = xr.DataArray(np.arange(anomaly.sizes[axis]), dims=axis)
    show(lambda: anomaly.lattice.mosum(slope))


if __name__ == "__main__":
    main()
