"""Write five synthetic segments at two dates, and two synthetic scenarios, into data/."""

from pathlib import Path

import numpy as np
import pandas as pd

POOLS = 40
SEGMENTS = {  # balance, median annual PD, median loan-to-value
    "cards": (900e6, 0.030, None),
    "auto": (1_200e6, 0.018, 0.90),
    "mortgage": (4_000e6, 0.006, 0.70),
    "cre": (2_000e6, 0.012, 0.65),
    "corporate": (3_000e6, 0.014, None),
}
# Changes since the jump-off, at their worst: points of a rate, or shares of a price.
WORST = {
    2025: {
        "unemployment": 5.6,
        "bbb_spread": 3.8,
        "house_prices": -0.33,
        "cre_prices": -0.30,
        "used_car_prices": -0.15,
    },
    2026: {
        "unemployment": 5.9,
        "bbb_spread": 4.5,
        "house_prices": -0.29,
        "cre_prices": -0.38,
        "used_car_prices": -0.20,
    },
}


def main(folder: Path) -> None:
    data = folder / "data"
    data.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(30)
    for segment, (balance, annual_pd, ltv) in SEGMENTS.items():
        pools = pd.DataFrame({"pool": [f"{segment}-{number:02}" for number in range(POOLS)]})
        pools["balance"] = balance * random.dirichlet(np.full(POOLS, 3))
        pools["annual_pd"] = annual_pd * random.lognormal(0, 0.6, POOLS)
        if ltv:
            pools["ltv"] = ltv * random.lognormal(0, 0.15, POOLS)
        pools.round(5).to_csv(data / f"{segment}_2024q4.csv", index=False)
        for column in pools.columns.drop("pool"):
            pools[column] *= random.lognormal(random.normal(0.01, 0.03), 0.05, POOLS)
        pools.round(5).to_csv(data / f"{segment}_2025q4.csv", index=False)
    depth = np.sin(np.arange(1, 10) / 7 * np.pi / 2)  # deepest in the seventh quarter
    for year, worst in WORST.items():
        scenario = pd.DataFrame({variable: change * depth for variable, change in worst.items()})
        scenario.round(3).to_csv(data / f"synthetic_scenario_{year}.csv", index=False)


if __name__ == "__main__":
    main(Path(__file__).parent)
