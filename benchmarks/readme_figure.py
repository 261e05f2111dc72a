"""Draw the README's figure from GISTEMP: python -m benchmarks.readme_figure

XST_TEST_DATA names the folder of real files. The coasts need cartopy's Natural Earth files, which
CARTOPY_DATA_DIR may point to.
"""

import os
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from PIL import Image

import xr_spatialtests as xst

FIGURE = Path(__file__).parents[1] / "docs/figures/warming.png"


def main():
    folder = Path(os.environ["XST_TEST_DATA"])
    tas = xr.open_dataset(folder / "global/gistemp_annual_1951-2018.nc").tas
    mean = tas.weighted(np.cos(np.radians(tas.lat))).mean(["lat", "lon"], keep_attrs=True)

    cells = tas.series.trend(per="decade")
    bend = mean.series.breaks(null=1, change="slope", per="decade")
    scales = tas.sphere.trend(per="decade", missing="drop")
    for result in (cells, bend, scales):
        print(xst.summary(result), end="\n\n")

    figure, axes = plt.subplot_mosaic(
        "aa;bc",
        figsize=(8.5, 7),
        height_ratios=[1.65, 1],
        width_ratios=[1.6, 1],
        layout="constrained",
        per_subplot_kw={"a": {"projection": ccrs.Robinson()}},
    )
    xst.plot(cells, axes["a"], vmax=0.5)
    xst.plot(bend, axes["b"])
    xst.plot(scales, axes["c"], panel="degrees")
    axes["b"].set(xlabel="Year", ylabel="Anomaly (K)", ylim=(-0.45, 1.05))
    axes["b"].legend(loc="lower right", fontsize="small", frameon=False)
    titles = {
        "a": f"Temperature trend, 1951–2018. {axes['a'].get_title()}",
        "b": f"Change of slope in the global mean, {axes['b'].get_title()}",
        "c": "The field's trend, by scale",
    }
    for letter, title in titles.items():
        axes[letter].set_title("")
        axes[letter].set_title(f"({letter}) {title}", loc="left", fontsize="medium")
    figure.savefig(FIGURE, dpi=110)
    Image.open(FIGURE).convert("RGB").quantize(method=Image.MAXCOVERAGE).save(FIGURE, optimize=True)


if __name__ == "__main__":
    main()
