"""Calibrate at stations, restore the members' order, and grid one of them.

    python temperature_chain.py FOLDER map.png

FOLDER holds the University of Washington ensemble for the Pacific Northwest: forecast.nc and
observations.nc at stations, forecast_grid.nc, elevation_5arcmin.nc and land_mask_5arcmin.nc.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import aftercast
from aftercast_plugins import CRPS, ECC, EMOS, RegressionKriging, Select, Terrain

if len(sys.argv) != 3:
    sys.exit(__doc__)
folder, picture = Path(sys.argv[1]), sys.argv[2]
names = ("forecast", "observations", "forecast_grid", "elevation_5arcmin", "land_mask_5arcmin")
archive, observations, raw_grid, elevation, land = (
    aftercast.load(folder / f"{name}.nc") for name in names
)

run = raw_grid.coord("forecast_reference_time").cell(0).point.isoformat()
today = Select(from_=run, until=run)
calibrated = today(EMOS(observations=observations, distribution="normal")(archive))
members = ECC(raw=archive)(calibrated)
score = CRPS(observations=observations)
print(
    f"CRPS at the stations: raw {score(today(archive)).data:.3f} K, calibrated"
    f" {score(members).data:.3f} K"
)

terrain = Terrain(land_mask=land)(elevation)
first = Select(realizations=[0])(members)
parts = {
    part: (
        RegressionKriging(terrain=terrain, background=raw_grid, levels="auto", part=part)(
            first
        ).data[0, 0, 0]
    )
    for part in ("trend", "residual", "result")
}

figure, panels = plt.subplots(
    2, 2, figsize=(11, 9.5), layout="constrained", sharex=True, sharey=True
)
low, high = np.percentile(parts["result"].compressed(), [0.5, 99.5]) - 273.15
warmth = {"cmap": "RdYlBu_r", "vmin": low, "vmax": high}
x, y = (terrain.coord(name).points for name in ("longitude", "latitude"))
coarse = (raw_grid.coord(name).points for name in ("longitude", "latitude"))
drawn = panels[0, 0].pcolormesh(*coarse, raw_grid.data[0, 0, 0] - 273.15, **warmth)
panels[0, 1].pcolormesh(x, y, parts["trend"] - 273.15, **warmth)
panels[1, 1].pcolormesh(x, y, parts["result"] - 273.15, **warmth)
residual = np.ma.masked_where(parts["result"].mask, parts["residual"])
figure.colorbar(panels[1, 0].pcolormesh(x, y, residual, cmap="RdBu_r", vmin=-3, vmax=3), label="K")
figure.colorbar(drawn, ax=panels[:, 1], label="°C", shrink=0.5)
used = first[0, 0, 0][~np.ma.getmaskarray(first.data[0, 0, 0])]
panels[1, 0].plot(
    used.coord("longitude").points, used.coord("latitude").points, "k.", markersize=1.5
)
for axes, title in zip(
    panels.flat, ("Raw member 0", "Trend", "Residual, and the stations", "Result"), strict=True
):
    axes.contour(x, y, land.data, [0.5], colors="black", linewidths=0.5)
    axes.set(
        title=title,
        aspect=1 / np.cos(np.radians(y.mean())),
        xlim=(x.min(), x.max()),
        ylim=(y.min(), y.max()),
    )
figure.savefig(picture, dpi=100)
