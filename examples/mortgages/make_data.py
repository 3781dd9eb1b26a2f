"""Write two synthetic mortgage tapes, a quarter apart, into data/.

python make_data.py [LOANS]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

REGIONS = {"Northeast": 0.18, "Midwest": 0.21, "South": 0.38, "West": 0.23}
PRODUCTS = {"Conforming": 0.8, "Jumbo": 0.06, "Investor": 0.14}


def main(folder: Path, count: int = 200_000) -> None:
    random, total = np.random.default_rng(30), count + count // 20
    product = random.choice(list(PRODUCTS), total, p=list(PRODUCTS.values()))
    value = random.lognormal(12.8, 0.45, total) * np.where(product == "Jumbo", 4, 1)
    loans = pd.DataFrame(
        {
            "loan_id": [f"M{number:07}" for number in range(total)],
            "region": random.choice(list(REGIONS), total, p=list(REGIONS.values())),
            "product": product,
            "balance": (value * random.beta(7, 3.5, total)).round(2),
            "home_value": value.round(-3),
            "score": random.normal(735, 50, total).clip(500, 850).astype(int),
            "rate": random.normal(5.2, 1.2, total).clip(2.5, 9).round(3),
        }
    )
    rescored, appraised = random.random(total) < 0.25, random.random(total) < 0.1
    later = loans.assign(
        balance=(loans["balance"] * random.uniform(0.985, 0.997, total)).round(2),
        score=(loans["score"] + rescored * random.integers(-60, 35, total)).clip(500, 850),
        home_value=(value * (1 + appraised * random.normal(-0.03, 0.08, total))).round(-3),
    )
    stays = (random.random(total) > 0.04) | (np.arange(total) >= count)
    (folder / "data").mkdir(parents=True, exist_ok=True)
    loans.iloc[:count].to_parquet(folder / "data" / "loans_q2.parquet", index=False)
    later[stays].to_parquet(folder / "data" / "loans_q3.parquet", index=False)


if __name__ == "__main__":
    main(Path(__file__).parent, *map(int, sys.argv[1:]))
