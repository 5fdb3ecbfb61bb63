"""From pooling to daily totals, on generated showers: python rainfall_chain.py"""

from aftercast import Chain
from aftercast_plugins import (
    CRPS,
    Accumulate,
    ApplyQRF,
    AreaObservations,
    BcECC,
    PoolAreas,
    Select,
    TrainQRF,
)
from aftercast_plugins.showcase.weather import rain_archive

raw, radar = rain_archive()
pool = PoolAreas(size=5, stride=4)
past, recent = Select(until="2024-01-30")(raw), Select(from_="2024-02-01")(raw)

areas = pool(past)
observed = AreaObservations(areas=areas)(radar)
features = ["default", "above5", "max@previous", "above0@previous"]
forests = TrainQRF(observations=observed, features=features, pool=True, trees=50)(areas)

calibrate = Chain(pool, ApplyQRF(model=forests, tail="egp"), BcECC(raw=recent))
members = calibrate(recent)

daily = Accumulate(period="24h")
hourly_score = CRPS(observations=observed)
daily_score = CRPS(observations=AreaObservations(areas=areas)(daily(radar)))
print("CRPS in mm  hourly   daily")
for name, forecast in (("raw", recent), ("calibrated", members)):
    print(
        f"{name:<10}  {hourly_score(pool(forecast)).data:6.3f} "
        f" {daily_score(pool(daily(forecast))).data:6.3f}"
    )
