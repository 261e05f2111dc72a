"""Ask the main questions of a field over time: python quickstart.py [FILE VARIABLE]."""

import argparse

import xarray as xr

import xr_spatialtests as xst

NORTH = ("lat", "latitude", "rlat", "y")


def simulated():
    print("No file given: this field is SIMULATED. Its noise is Gaussian, with short memory.")
    print("It is warmer to the north, and warms in 1986, most of all there.\n")
    noise = xst.simulate.spharma(73, 30, ar=0.3, grid=xst.simulate.latlon_grid(37, 72))
    warming = 1.5 * (1 + noise.lat / 90) * (noise.time.dt.year >= 1986)
    air = 288 + noise + 0.02 * noise.lat + warming
    air.attrs = {"long_name": "simulated temperature", "units": "K"}
    return air.to_dataset(name="air").chunk(time=20)


def from_file(parser, path, variable):
    try:
        ds = xr.open_dataset(path, chunks={})
    except FileNotFoundError:
        parser.error(f"there is no file {path}")
    except ValueError as error:
        if "decode time" not in str(error):
            parser.error(f"{error}\nTo read netCDF-4 files: pip install netCDF4")
        ds = xr.open_dataset(path, chunks={}, decode_times=False)
    if variable not in ds.data_vars:
        parser.error(f"name a VARIABLE of the file: {', '.join(map(str, ds.data_vars))}")
    others = [name for name in ds.data_vars if name != variable and ds[name].ndim > 2]
    # Still a Dataset, because picking a variable can drop the description of its grid.
    return ds.drop_vars(others)


def long_time_dimension(data):
    """Return the time dimension if it has the ten maps that a stack needs, and otherwise None."""
    try:
        time = data.series.trend().attrs["dim"]  # Lazy, so nothing is computed.
    except ValueError:
        return None
    return time if data.sizes[time] >= 10 else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a netCDF file or Zarr store")
    parser.add_argument("variable", nargs="?", help="a global or regional field in it, over time")
    args = parser.parse_args()
    name = args.variable if args.file else "air"
    data = from_file(parser, args.file, name) if args.file else simulated()

    def ask(call, test, *arguments, **options):
        print(f"== {call}")
        try:
            result = test(data, *arguments, **options)  # a dask graph, which summary computes
            print(xst.summary(result.sel(variable=name)), end="\n\n")
        except ValueError as error:
            print(f"Not run: {error}", end="\n\n")

    time = long_time_dimension(data)
    # The term that the MOSUM looks for is a slope from south to north.
    north = next((c for c in data.variables if str(c).lower() in NORTH), "lat")
    # Observations have gaps that move. "drop" keeps the cells that are always there.
    ask("sphere.cusum", xst.sphere.cusum, missing="drop")
    ask("sphere.lrd_spectrum", xst.sphere.lrd_spectrum, missing="drop")
    ask("lattice.normality", xst.lattice.normality, replicates=time)
    ask("lattice.mosum", xst.lattice.mosum, north, replicates=time)

    ask("sphere.breaks", xst.sphere.breaks, missing="drop")
    ask("series.trend", xst.series.trend)


if __name__ == "__main__":
    main()
