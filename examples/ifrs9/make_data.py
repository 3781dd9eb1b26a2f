"""Write five synthetic loan tapes, a quarter apart, and each quarter's ledger, into data/."""

from pathlib import Path

import numpy as np
import pandas as pd

QUARTERS = ["2025q4", "2026q1", "2026q2", "2026q3", "2026q4"]
DRIFT = [0.02, 0.14, 0.08, -0.08]  # of the logarithm of a loan's PD, in each quarter
SEGMENTS = pd.DataFrame(
    {
        "share": [0.35, 0.5, 0.15],
        "balance": [160_000, 11_000, 90_000],
        "pd": [0.006, 0.03, 0.02],
        "years": [25, 5, 8],
        "rate": [0.04, 0.11, 0.07],
        "loss": [0.15, 0.75, 0.45],
    },
    index=["Mortgages", "Consumer", "Small business"],
)


def main(folder: Path, count: int = 6_000) -> None:
    data = folder / "data"
    data.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(9)
    loans, written_off = originated(random, count, "S"), pd.Series(dtype=float)
    drifts = dict(zip(QUARTERS[1:], DRIFT, strict=True))
    for quarter in ["a", "b", "c", "d", "e", *QUARTERS]:  # the first few season the book
        loans, losses = a_quarter_later(random, loans, drifts.get(quarter, 0.0))
        loans = pd.concat(
            [loans, originated(random, count // 22, quarter.upper())], ignore_index=True
        )
        recovered = written_off.sample(frac=0.2, random_state=random) * 0.15
        written_off = pd.concat([written_off.drop(recovered.index), losses])
        if quarter in QUARTERS:
            loans.to_csv(data / f"loans_{quarter}.csv", index=False)
        if quarter in drifts:
            ledger = pd.DataFrame({"write_off": losses, "recovery": recovered}).fillna(0).round(2)
            ledger.to_csv(data / f"ledger_{quarter}.csv", index_label="loan_id")


def originated(random: np.random.Generator, count: int, vintage: str) -> pd.DataFrame:
    kinds = SEGMENTS.sample(count, weights="share", replace=True, random_state=random)
    chance = (kinds["pd"].to_numpy() * random.lognormal(0, 0.6, count)).round(5)
    return pd.DataFrame(
        {
            "loan_id": [f"{vintage}-{number:05}" for number in range(count)],
            "segment": kinds.index,
            "stage": 1,
            "balance": (kinds["balance"].to_numpy() * random.lognormal(0, 0.5, count)).round(2),
            "years_left": (kinds["years"].to_numpy() * random.uniform(0.5, 1, count) * 4 // 1) / 4,
            "rate": kinds["rate"].to_numpy(),
            "pd": chance,
            "pd_at_origination": chance,
        }
    )


def a_quarter_later(
    random: np.random.Generator, loans: pd.DataFrame, drift: float
) -> tuple[pd.DataFrame, pd.Series]:
    """The loans that are left, and the amount written off by loan."""
    count, impaired = len(loans), loans["stage"].to_numpy() == 3
    later = loans.assign(pd=(loans["pd"] * random.lognormal(drift, 0.25, count)).clip(0, 0.6))
    paying = loans["balance"] * (1 - 0.25 / loans["years_left"])
    later["balance"] = np.where(impaired, loans["balance"], paying).round(2)
    later["years_left"] = np.where(impaired, loans["years_left"], loans["years_left"] - 0.25)
    # Credit risk has increased significantly once the PD is two and a half times what it was.
    later["stage"] = np.where(later["pd"] > 2.5 * later["pd_at_origination"], 2, 1)
    fate = random.random(count)
    later.loc[np.where(impaired, fate < 0.92, fate < later["pd"] / 4), "stage"] = 3
    later.loc[impaired & (fate >= 0.92), "stage"] = 2
    lost = impaired & (fate < 0.3)
    share = loans["segment"].map(SEGMENTS["loss"]) * random.uniform(0.8, 1.3, count)
    losses = (loans["balance"] * share).set_axis(loans["loan_id"])[lost]
    repaid = ~impaired & ((fate > 0.975) | (later["years_left"] <= 0))
    return later[~(lost | repaid)].round({"pd": 5}).reset_index(drop=True), losses


if __name__ == "__main__":
    main(Path(__file__).parent)
