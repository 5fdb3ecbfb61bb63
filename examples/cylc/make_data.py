"""Fill a folder with synthetic input for the workflow: python make_data.py FOLDER"""

import sys
from pathlib import Path

import aftercast
from aftercast_plugins import EMOS, EstimateRAFT, Select
from aftercast_plugins.showcase.weather import wind_archive

folder = Path(sys.argv[1])
for name in ("raw", "observations"):
    (folder / name).mkdir(parents=True, exist_ok=True)

forecast, observations = wind_archive(days=63, site_count=4, leads=24)
for run in forecast.slices_over("forecast_reference_time"):
    start = run.coord("forecast_reference_time").cell(0).point
    aftercast.save(run, folder / "raw" / start.strftime("%Y%m%dT%H%MZ.nc"))
aftercast.save(observations, folder / "observations" / "2024.nc")

past = Select(until="2024-02-28")(forecast)
calibrated = EMOS(observations=observations, distribution="truncated-normal")(past)
aftercast.save(EstimateRAFT(observations=observations)(calibrated), folder / "raft.nc")
print(f"Runs from 20240301T00Z to 20240303T00Z are ready to process in {folder}.")
