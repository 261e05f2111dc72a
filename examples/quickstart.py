"""Ask the main questions of a field over time: python quickstart.py [FILE VARIABLE]."""

import argparse

import xarray as xr

import xr_spatialtests as xst


def simulated():
    print("No file given: this field is SIMULATED, with a break planted in 1986.\n")
    grid = xst.simulate.latlon_grid(37, 72)

    def step(degree, order):
        return 2.0 if degree in (2, 3, 4) else 0.0

    return xst.simulate.spharma(
        73, 16, ar=0.3, innovation_variance=1, step=step, step_at=36, grid=grid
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


def show(question, test):
    print(f"== {question}")
    try:
        print(xst.summary(test()), end="\n\n")
    except ValueError as error:
        print(f"Not run: {error}", end="\n\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a netCDF file or Zarr store")
    parser.add_argument("variable", nargs="?", help="a global or regional field in it, over time")
    args = parser.parse_args()
    data = simulated() if args.file is None else from_file(parser, args.file, args.variable)

    def one(result):
        return result.sel(variable=args.variable) if "variable" in result.dims else result

    # Observations have gaps that move. This keeps the cells that are always there.
    sphere, gaps = data.sphere, {"missing": "drop"}
    show("Has it changed?", lambda: one(sphere.breaks(**gaps)))
    show("Is there a step beyond a linear trend?", lambda: one(sphere.breaks(null=1, **gaps)))
    show("Where is there a trend?", lambda: one(data.series.trend()))
    show("How long is its memory?", lambda: one(sphere.lrd_spectrum(detrend=True, **gaps)))
    show("Is it Gaussian?", lambda: one(sphere.normality(n_resamples=99)))


if __name__ == "__main__":
    main()
