"""Each year's version of the PD and LGD models. All the coefficients are made up.

`spread`, `unemployment` and `ltv` add to the log-odds of default: for each point of BBB spread
above 1.5, each point of unemployment above 5, and each unit of loan-to-value above 0.8.
`haircut` is the share of the collateral's value that is lost in a forced sale.
"""

PD_LGD_2025 = {
    "annual_pd": {"A": 0.0004, "BBB": 0.002, "BB": 0.009, "B": 0.035, "CCC": 0.14},
    "pd_floor": 0.0005,
    "C&I": {"spread": 0.32, "haircut": 0.45, "unsecured_lgd": 0.60, "lgd_floor": 0.15},
    "CRE": {"ltv": 5.0, "haircut": 0.28, "unsecured_lgd": 1.0, "lgd_floor": 0.15},
    "Mortgage": {
        "unemployment": 0.20,
        "ltv": 3.6,
        "haircut": 0.25,
        "unsecured_lgd": 1.0,
        "lgd_floor": 0.10,
    },
    "Small business": {
        "unemployment": 0.20,
        "haircut": 0.60,
        "unsecured_lgd": 0.80,
        "lgd_floor": 0.25,
    },
}

# The redevelopment lowers the C&I response to spreads and raises the CRE response to leverage.
PD_LGD_2026 = {
    **PD_LGD_2025,
    "annual_pd": {"A": 0.0004, "BBB": 0.002, "BB": 0.008, "B": 0.033, "CCC": 0.14},
    "pd_floor": 0.001,
    "C&I": {**PD_LGD_2025["C&I"], "spread": 0.22},
    "CRE": {**PD_LGD_2025["CRE"], "ltv": 6.1},
    "Mortgage": {**PD_LGD_2025["Mortgage"], "haircut": 0.22},
}
