"""The inputs from which the record was made. Changing any of them voids it."""

import numpy as np

import spatial_hedonic_plugin as sh

TOWN = sh.simulate_city(sales=1200, seed=2)  # also the town of the saved models in tests/data/models
ALL_SALES = TOWN.sales[["price", "floor_area", "age", "use"]].assign(
    side=np.where(TOWN.coordinates[:, 0] < 0, "west", "east"),
    district=[f"d{int(x // 4000)}" for x in TOWN.coordinates[:, 0]],
    period=2020 + np.arange(1200) % 2,
    appraisal=TOWN.sales["price"] * (0.9 + np.arange(1200) % 7 / 30),
)
ROWS = 300
SALES, PLACES = ALL_SALES[:ROWS].copy(), TOWN.coordinates[:ROWS].copy()
# Four sales cannot be used, each for another reason.
SALES.loc[3, "price"] = 0
SALES.loc[4, "age"] = np.nan
SALES.loc[5, "floor_area"] = -1
PLACES[6] = np.nan

# Five ordinary properties to value, and then six that get a `caution` or are `left_out`.
HOMES, HOME_PLACES = ALL_SALES[-11:].drop(columns="price").reset_index(drop=True), TOWN.coordinates[-11:].copy()
HOMES.loc[5, "age"] = 150
HOMES.loc[6, "use"] = "castle"
HOMES.loc[7, "floor_area"] = 0
HOMES.loc[8, ["side", "district"]] = "north"
HOME_PLACES[9] = (90_000, 0)
HOME_PLACES[10] = np.nan

PROMOTED = TOWN.stations.assign(major=TOWN.stations["major"] | (TOWN.stations["name"] == "Red 1"))
