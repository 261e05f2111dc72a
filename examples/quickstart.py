"""Run the tests that suit your data, print what they find, and save a figure of it.

    python quickstart.py                  a simulated field, to see what the library does
    python quickstart.py FILE [VARIABLE]  a variable of your own netCDF file or Zarr store

A field over time gets the four published tests, and then the date of any change and a map of
trends. Stations or a single series get the tests along time, and a single map gets those of maps.
"""

import argparse
import importlib.util
import textwrap
from pathlib import Path

import xarray as xr

import xr_spatialtests as xst

NORTH = ("lat", "latitude", "rlat", "y")
ENOUGH_STEPS = 10  # Fewer maps than this cannot serve as replicates.


def simulated():
    noise = xst.simulate.spharma(73, 30, ar=0.3, grid=xst.simulate.latlon_grid(37, 72))
    warming = 1.5 * (1 + noise.lat / 90) * (noise.time.dt.year >= 1986)
    air = 288 + noise + 0.02 * noise.lat + warming
    air.attrs = {"long_name": "simulated temperature", "units": "K"}
    return air.chunk(time=20)


def from_file(parser, path, variable):
    """Return the file's Dataset with one field left in it, and the name of that field."""
    try:
        ds = xr.open_dataset(path, chunks={})
    except FileNotFoundError:
        parser.error(f"there is no file {path}")
    except ValueError as error:
        if "decode time" not in str(error):
            parser.error(f"{error}\nTo read netCDF-4 files: pip install netCDF4")
        ds = xr.open_dataset(path, chunks={}, decode_times=False)
    bounds = {each.attrs.get("bounds") for each in ds.variables.values()}
    names = [name for name in ds.data_vars if name not in bounds]
    rank = max((ds[name].ndim for name in names), default=0)
    fields = [name for name in names if ds[name].ndim == rank]
    if variable is None and len(fields) == 1:
        variable = fields[0]
    if variable not in names:
        parser.error(f"name a VARIABLE of the file: {', '.join(map(str, names))}")
    # It stays a Dataset, because picking a variable can drop the description of its grid.
    others = {*fields, *(name for name in names if ds[name].ndim > 2)} - {variable}
    return ds.drop_vars(others - set(NORTH) - {"lon", "longitude"}), variable


def long_time_dimension(data):
    """Return the name of the time dimension, or None if there is none that is long enough."""
    try:
        time = data.series.trend().attrs["dim"]
    except ValueError:
        return None
    return time if data.sizes[time] >= ENOUGH_STEPS else None


def choose_tests(data):
    """Return the lazy results of the tests that suit the data, and why others were refused.

    A call on dask data computes nothing, and raises at once if the data has the wrong shape for
    it. So it costs nothing to ask.
    """
    results, refusals = {}, {}

    def ask(name, *arguments, **options):
        accessor, method = name.split(".")
        try:
            results[name] = getattr(getattr(data, accessor), method)(*arguments, **options)
        except ValueError as error:
            refusals[name] = str(error)
        return name in results

    time = long_time_dimension(data)
    # Observations have gaps that move. "drop" keeps the cells that are always there.
    field_over_time = time and ask("sphere.cusum", missing="drop")
    if field_over_time:
        ask("sphere.lrd_spectrum", missing="drop")
    if field_over_time or not time:
        if ask("lattice.normality", replicates=time):
            # The term that the MOSUM looks for is a slope from south to north.
            north = next((c for c in data.coords if str(c).lower() in NORTH), "lat")
            ask("lattice.mosum", north, replicates=time)
        elif ask("sphere.normality"):
            del refusals["lattice.normality"]
    if field_over_time:
        ask("sphere.breaks", missing="drop")
    if time:
        ask("series.trend")
    if time and not field_over_time:
        ask("series.breaks")
        ask("series.memory")
    return results, refusals


def save_figure(results, title, path):
    """Draw the first panel of each result. `xst.plot(result)` draws all the panels of one."""
    import matplotlib.pyplot as plt

    columns = min(len(results), 2)
    rows = -(-len(results) // columns)
    figure = plt.figure(figsize=(6.5 * columns, 3.6 * rows + 0.4), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    for place, (name, result) in enumerate(results.items(), 1):
        ax = figure.add_subplot(rows, columns, place)
        xst.plot(result, ax)
        ax.set_title(textwrap.fill(f"{name}: {ax.get_title()}".removesuffix(": "), 60))
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", nargs="?", help="a netCDF file or Zarr store")
    parser.add_argument("variable", nargs="?", help="needed if the file holds several fields")
    parser.add_argument("--figure", type=Path, default="quickstart.png", help="where to save it")
    args = parser.parse_args()
    if not args.figure.parent.is_dir():
        parser.error(f"there is no folder {args.figure.parent} for the figure")

    if args.file:
        data, variable = from_file(parser, args.file, args.variable)
        title = f"{variable} in {Path(args.file).name}"
        print(f"Testing {title}.")
    else:
        data, variable, title = simulated(), None, "SIMULATED temperature"
        print("You gave no file, so this field is SIMULATED. Its noise is Gaussian, with short")
        print("memory. It is warmer to the north, and warms in 1986, most of all there.")
    print("The first run takes longer, because it compiles the tests.\n")

    results, refusals = choose_tests(data)
    for name, lazy in results.items():
        results[name] = (lazy.sel(variable=variable) if variable else lazy).compute()
        print(f"== {name}\n{xst.summary(results[name])}\n", flush=True)
    for name, reason in refusals.items():
        print(f"{name} was not run: {reason}\n")
    if not results:
        raise SystemExit(f"No test suits {title}. It needs a map, or {ENOUGH_STEPS} time steps.")

    if importlib.util.find_spec("matplotlib"):
        save_figure(results, title, args.figure)
        print(f"The figure of {title} is saved in {args.figure.resolve()}")
    else:
        print("To get a figure as well: pip install matplotlib")


if __name__ == "__main__":
    main()
