"""Makes this example's synthetic data: a log for each of six pumping stations.

Each station works in a narrow range of its own, and the columns differ in scale by a factor of 10,000.
"""

from pathlib import Path

import numpy as np

STATIONS, ROWS = ("north", "east", "south", "west", "hill", "harbour"), 24
KW_PER_UNIT, IDLE_KW, NOISE_KW = np.array([0.12, 0.0001, -0.15]), 5.0, 0.5

random = np.random.default_rng(0)
for station in STATIONS:
    usual = random.uniform([100, 200_000, 5], [600, 600_000, 20])
    rows = (usual * random.normal(1, 0.05, (ROWS, 3))).round(1)
    power = rows @ KW_PER_UNIT + IDLE_KW + random.normal(0, NOISE_KW, ROWS)
    table, header = np.column_stack([rows, power]), "flow_m3h,pressure_pa,water_c,power_kw"
    np.savetxt(Path(__file__).with_name(f"{station}.csv"), table, "%.1f", ",", header=header, comments="")
