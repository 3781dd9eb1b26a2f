"""Write a synthetic loan book at two dates, and two synthetic scenarios, into data/.

The scenarios have the layout of the Federal Reserve's files, but they are not the Fed's figures.
"""

from pathlib import Path

import numpy as np
import pandas as pd

RATINGS = np.array(["A", "BBB", "BB", "B", "CCC"])
SEGMENTS = {  # loans, median commitment, mean share drawn, median collateral per dollar, ratings
    "C&I": (500, 5_000_000, 0.55, 0.6, [0.10, 0.32, 0.38, 0.17, 0.03]),
    "CRE": (400, 5_000_000, 1.0, 1.42, [0.04, 0.26, 0.46, 0.21, 0.03]),
    "Mortgage": (1_000, 900_000, 1.0, 1.3, [0.30, 0.33, 0.24, 0.11, 0.02]),
    "Small business": (600, 400_000, 0.6, 0.3, [0.02, 0.13, 0.42, 0.35, 0.08]),
}

# For 2025 and 2026: the jump-off, the extreme, the value in quarter 13, and the extreme's quarter.
PATHS = {
    "Real GDP growth": [(2.3, -8.0, 5.0, 2), (1.0, -6.0, 4.0, 2)],
    "Nominal GDP growth": [(4.6, -7.0, 6.5, 2), (4.0, -4.5, 5.0, 2)],
    "Real disposable income growth": [(2.7, -5.0, 4.5, 1), (1.1, -2.0, 3.0, 2)],
    "Nominal disposable income growth": [(5.0, -3.5, 6.0, 1), (3.9, -0.5, 4.0, 2)],
    "Unemployment rate": [(4.1, 9.8, 7.5, 7), (4.5, 10.4, 8.0, 6)],
    "CPI inflation rate": [(2.7, 1.3, 1.6, 3), (2.8, 1.0, 1.4, 4)],
    "3-month Treasury rate": [(4.4, 0.1, 0.1, 2), (3.7, 0.1, 0.1, 3)],
    "5-year Treasury yield": [(4.1, 0.5, 1.5, 2), (3.7, 1.2, 1.6, 3)],
    "10-year Treasury yield": [(4.3, 1.0, 1.8, 2), (4.1, 2.2, 2.6, 3)],
    "BBB corporate yield": [(5.4, 6.2, 3.8, 3), (5.1, 8.0, 4.6, 3)],
    "Mortgage rate": [(6.6, 3.8, 3.3, 2), (6.2, 5.5, 5.0, 3)],
    "Prime rate": [(7.8, 3.1, 3.1, 2), (7.0, 3.1, 3.1, 3)],
    "Dow Jones Total Stock Market Index (Level)": [(58e3, 30e3, 56e3, 4), (68e3, 31e3, 57e3, 3)],
    "House Price Index (Level)": [(322.1, 218.0, 250.0, 7), (323.4, 228.0, 248.0, 8)],
    "Commercial Real Estate Price Index (Level)": [(309.3, 215, 225, 8), (305.8, 190, 200, 8)],
    "Market Volatility Index (Level)": [(28.0, 65.0, 30.0, 2), (26.0, 70.0, 29.0, 2)],
}


def main(folder: Path, scale: int = 1) -> None:
    """`scale` multiplies the number of loans."""
    data = folder / "data"
    data.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(2026)
    before = originate(random, scale, year=2024)
    after = pd.concat([a_year_later(random, before), originate(random, 0.14 * scale, year=2025)])
    before.to_csv(data / "loans_2024q4.csv", index=False)
    after.to_csv(data / "loans_2025q4.csv", index=False)
    for year in (2025, 2026):
        scenario(year).to_csv(data / f"synthetic_severely_adverse_{year}.csv", index=False)


def originate(random: np.random.Generator, scale: float, year: int) -> pd.DataFrame:
    books = []
    for segment, (count, size, drawn, cover, mix) in SEGMENTS.items():
        count = round(count * scale)
        commitment = size * random.lognormal(0, 0.6, count)
        share = random.beta(4 * drawn, 4 * (1 - drawn), count) if drawn < 1 else 1
        book = {
            "segment": segment,
            "coupon": random.normal(5.8, 1.1, count).clip(2.5).round(3),
            "commitment": commitment.round(-3),
            "balance": (commitment.round(-3) * share).round(2),
            "rating": random.choice(RATINGS, count, p=mix),
            "collateral_value": (commitment * cover * random.lognormal(0, 0.15, count)).round(-3),
        }
        books.append(pd.DataFrame(book))
    loans = pd.concat(books, ignore_index=True)
    loans.insert(0, "loan_id", [f"L{year}-{number:06}" for number in loans.index])
    return loans


def a_year_later(random: np.random.Generator, loans: pd.DataFrame) -> pd.DataFrame:
    """An eighth of the loans leave. The rest pay down or draw, and are rerated and reappraised."""
    loans = loans[random.random(len(loans)) > 0.125]
    count = len(loans)
    is_line = loans["segment"].isin(["C&I", "Small business"])
    change = np.where(is_line, random.lognormal(0.04, 0.2, count), random.uniform(0.96, 1, count))
    notches = random.choice([-1, 0, 1], count, p=[0.06, 0.84, 0.10])
    place = pd.Index(RATINGS).get_indexer(loans["rating"]) + notches
    prices = np.where(loans["segment"] == "CRE", 0.98, 1.01) * random.lognormal(0, 0.04, count)
    return loans.assign(
        balance=(loans["balance"] * change).clip(upper=loans["commitment"]).round(2),
        rating=RATINGS[place.clip(0, len(RATINGS) - 1)],
        collateral_value=(loans["collateral_value"] * prices).round(-3),
    )


def scenario(year: int) -> pd.DataFrame:
    quarters = pd.period_range(f"{year}Q1", periods=13, freq="Q")
    table = {"Scenario Name": "Synthetic Severely Adverse", "Date": quarters.strftime("%Y Q%q")}
    for variable, by_year in PATHS.items():
        *levels, turn = by_year[year - 2025]
        table[variable] = np.interp(range(1, 14), [0, turn, 13], levels).round(1)
    return pd.DataFrame(table)


if __name__ == "__main__":
    main(Path(__file__).parent)
