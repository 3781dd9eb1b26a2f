"""A loan-level, nine-quarter stress loss model. Its form is typical; its coefficients are made up.

In each quarter a loan loses

    survival x probability of default (PD) x exposure at default (EAD) x loss given default (LGD)

Loan data are columns and scenario paths are rows, so NumPy spreads them to loans by quarters.
Nothing here knows about runbridge: study.toml calls `forecast`, and staged.toml calls its parts.
"""

import numpy as np
import pandas as pd

QUARTERS = pd.Index([f"PQ{number}" for number in range(1, 10)], name="quarter")
ELAPSED = np.arange(len(QUARTERS))  # quarters gone by at the start of each one
RATINGS = pd.Index(["A", "BBB", "BB", "B", "CCC"])

HOUSE_PRICES = "House Price Index (Level)"
CRE_PRICES = "Commercial Real Estate Price Index (Level)"
# The last actual levels before each scenario starts, from the Federal Reserve's historic tables.
JUMP_OFF = {
    "2023Q4": {HOUSE_PRICES: 310.5, CRE_PRICES: 348.9},
    "2024Q4": {HOUSE_PRICES: 322.1, CRE_PRICES: 309.3},
    "2025Q4": {HOUSE_PRICES: 323.4, CRE_PRICES: 305.8},
}


def forecast(
    loans: pd.DataFrame,
    scenario: pd.DataFrame,
    pd_lgd_model: dict,
    ead_model: dict,
    prepayment_model: dict,
    migration_model: dict,
    originations: dict,
    repayments: dict,
    utilization: float,
    growth: float,
    expert_judgment: float,
    qualitative: float,
    post_model: float,
) -> pd.DataFrame:
    """Credit losses in dollars, by segment and projection quarter."""
    migration = rating_migration(scenario, migration_model)
    common = loans, scenario, pd_lgd_model
    rows = [
        commercial(*common, migration, ead_model, utilization, growth),
        commercial_real_estate(*common, migration, originations, repayments, expert_judgment),
        mortgages(*common, prepayment_model, originations, repayments),
        small_business(*common, ead_model, utilization, growth, qualitative),
        adjustments(post_model),
    ]
    return pd.concat(rows)


# The parts of the forecast. Each takes only the inputs that it reads.


def rating_migration(scenario: pd.DataFrame, migration_model: dict) -> np.ndarray:
    """Where wholesale ratings stand in each quarter: chances by quarter, launch and new rating."""
    contraction = np.maximum(-path(scenario, "Real GDP growth"), 0)
    downgrades = migration_model["downgrade"] + migration_model["contraction"] * contraction
    size = len(RATINGS)
    so_far, standings = np.eye(size), []
    for downgrade in downgrades:
        moves = downgrade * np.eye(size, k=1) + migration_model["upgrade"] * np.eye(size, k=-1)
        so_far = so_far @ (moves + np.diag(1 - moves.sum(axis=1)))
        standings.append(so_far)
    return np.array(standings)


def commercial(
    loans: pd.DataFrame,
    scenario: pd.DataFrame,
    pd_lgd_model: dict,
    migration: np.ndarray,
    ead_model: dict,
    utilization: float,
    growth: float,
) -> pd.DataFrame:
    """Revolving lines to companies, which default as they are downgraded and spreads widen."""
    book, model = loans[loans["segment"] == "C&I"], pd_lgd_model["C&I"]
    spread = path(scenario, "BBB corporate yield") - path(scenario, "10-year Treasury yield")
    migrated = (migration @ rating_pd(pd_lgd_model)).T[rating(book)]
    default = stressed(migrated, model["spread"] * (spread - 1.5))
    exposure = line_exposure(book, ead_model["C&I"], utilization, growth)
    loss = loss_on_default(exposure, column(book, "collateral_value"), model)
    return by_quarter("C&I", survival(default) * default * loss)


def commercial_real_estate(
    loans: pd.DataFrame,
    scenario: pd.DataFrame,
    pd_lgd_model: dict,
    migration: np.ndarray,
    originations: dict,
    repayments: dict,
    expert_judgment: float,
) -> pd.DataFrame:
    """Loans on income property. Falling prices raise PD and LGD together, through loan-to-value."""
    book, model = loans[loans["segment"] == "CRE"], pd_lgd_model["CRE"]
    balance = column(book, "balance") * (1 - repayments["CRE"]) ** ELAPSED
    appraisal = column(book, "collateral_value") * (1 - expert_judgment)
    value = appraisal * since_jump_off(scenario, CRE_PRICES)
    migrated = (migration @ rating_pd(pd_lgd_model)).T[rating(book)]
    default = stressed(migrated, model["ltv"] * excess_ltv(balance, value))
    losses = survival(default) * default * loss_on_default(balance, value, model)
    return by_quarter("CRE", losses * new_lending(originations["CRE"]))


def mortgages(
    loans: pd.DataFrame,
    scenario: pd.DataFrame,
    pd_lgd_model: dict,
    prepayment_model: dict,
    originations: dict,
    repayments: dict,
) -> pd.DataFrame:
    """First liens. Borrowers default on lost jobs and equity, and refinance if they have equity."""
    book, model = loans[loans["segment"] == "Mortgage"], pd_lgd_model["Mortgage"]
    balance = column(book, "balance") * (1 - repayments["Mortgage"]) ** ELAPSED
    value = column(book, "collateral_value") * since_jump_off(scenario, HOUSE_PRICES)
    ltv = excess_ltv(balance, value)
    stress = model["unemployment"] * excess_unemployment(scenario) + model["ltv"] * ltv
    default = stressed(rating_pd(pd_lgd_model)[rating(book), None], stress)
    incentive = np.clip(column(book, "coupon") - path(scenario, "Mortgage rate"), 0, 2)
    refinancing = prepayment_model["refinancing"] * incentive * np.maximum(1 - 2 * ltv, 0)
    prepayment = prepayment_model["turnover"] + refinancing
    losses = survival(default, prepayment) * default * loss_on_default(balance, value, model)
    return by_quarter("Mortgage", losses * new_lending(originations["Mortgage"]))


def small_business(
    loans: pd.DataFrame,
    scenario: pd.DataFrame,
    pd_lgd_model: dict,
    ead_model: dict,
    utilization: float,
    growth: float,
    qualitative: float,
) -> pd.DataFrame:
    """Scored, thinly secured lines, whose defaults follow unemployment."""
    book, model = loans[loans["segment"] == "Small business"], pd_lgd_model["Small business"]
    stress = model["unemployment"] * excess_unemployment(scenario)
    default = stressed(rating_pd(pd_lgd_model)[rating(book), None], stress)
    exposure = line_exposure(book, ead_model["Small business"], utilization, growth)
    loss = loss_on_default(exposure, column(book, "collateral_value"), model)
    return by_quarter("Small business", survival(default) * default * loss * (1 + qualitative))


def adjustments(post_model: float) -> pd.DataFrame:
    """A dollar amount outside the models, spread evenly over the quarters."""
    return by_quarter("Post-model", np.full((1, len(QUARTERS)), post_model / len(QUARTERS)))


# Credit mechanics


def rating_pd(pd_lgd_model: dict) -> np.ndarray:
    """The quarterly through-the-cycle PD of each rating, after the floor."""
    annual = np.array([pd_lgd_model["annual_pd"][name] for name in RATINGS])
    return 1 - (1 - np.maximum(annual, pd_lgd_model["pd_floor"])) ** 0.25


def stressed(probability: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """A probability with `log_odds` added on the logit scale."""
    odds = probability / (1 - probability) * np.exp(log_odds)
    return odds / (1 + odds)


def survival(default: np.ndarray, prepayment: np.ndarray | float = 0.0) -> np.ndarray:
    """The chance that a loan is still on the book at the start of each quarter."""
    stays = (1 - default) * (1 - prepayment)
    return np.cumprod(stays, axis=1) / stays


def line_exposure(
    book: pd.DataFrame, conversion_factor: float, utilization: float, growth: float
) -> np.ndarray:
    """EAD. Every borrower draws on the unused line, and a failing one draws on what is left."""
    balance = column(book, "balance")
    unused = np.maximum(column(book, "commitment") - balance, 0)
    drawn = utilization + conversion_factor * (1 - utilization)
    return (balance + drawn * unused) * (1 + growth) ** (ELAPSED / 4)


def loss_on_default(exposure: np.ndarray, collateral: np.ndarray, model: dict) -> np.ndarray:
    """EAD x LGD: a share of what a forced sale leaves unpaid, and never less than the floor."""
    shortfall = exposure - collateral * (1 - model["haircut"])
    return np.maximum(model["unsecured_lgd"] * shortfall, model["lgd_floor"] * exposure)


def excess_ltv(balance: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Loan-to-value above 80%, where it begins to drive defaults, up to a cap of 150%."""
    return np.clip(balance / value, 0.8, 1.5) - 0.8


def new_lending(rate: float) -> np.ndarray:
    """The book's size with each quarter's new loans, which are taken to be like the old ones."""
    return 1 + rate * ELAPSED


# Reading the scenario and the loan tape


def path(scenario: pd.DataFrame, variable: str) -> np.ndarray:
    return scenario[variable].to_numpy(float)[: len(QUARTERS)]


def excess_unemployment(scenario: pd.DataFrame) -> np.ndarray:
    return np.maximum(path(scenario, "Unemployment rate") - 5, 0)


def since_jump_off(scenario: pd.DataFrame, index: str) -> np.ndarray:
    """A price index as a multiple of its own scenario's jump-off level. See README.md."""
    quarter = str(pd.Period(scenario["Date"].iloc[0], "Q") - 1)
    if quarter not in JUMP_OFF:
        raise ValueError(f"Add the price levels of {quarter} to JUMP_OFF in model.py.")
    return path(scenario, index) / JUMP_OFF[quarter][index]


def column(book: pd.DataFrame, name: str) -> np.ndarray:
    return book[name].to_numpy(float)[:, None]


def rating(book: pd.DataFrame) -> np.ndarray:
    """Each loan's place in RATINGS. A rating that is missing or not on the scale is an error."""
    codes, names = book["rating"].factorize(use_na_sentinel=False)
    return np.array([RATINGS.get_loc(name) for name in names], int)[codes]


def by_quarter(segment: str, losses: np.ndarray) -> pd.DataFrame:
    """Losses by loan and quarter, added up into the segment's row of the forecast."""
    index = pd.Index([segment], name="segment")
    return pd.DataFrame(losses.sum(axis=0, keepdims=True), index, QUARTERS)
