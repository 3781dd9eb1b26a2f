"""shap's and shapiq's estimators behind one signature: (game, budget, seed) to Shapley values."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from games import Array, KnownGame


def installed_peers() -> dict[str, Callable[[KnownGame, int, int], Array]]:
    peers = {}
    if find_spec("shap"):
        peers |= {"shap.Kernel": shap_kernel, "shap.Permutation": shap_permutation}
    if find_spec("shapiq"):
        names = ["KernelSHAP", "LeverageSHAP", "RegressionMSR.linear"]
        names += ["OddSHAP.tuned"] if find_spec("lightgbm") else []
        peers |= {name: partial(shapiq_values, name) for name in names}
    return peers


def shap_kernel(game: KnownGame, budget: int, seed: int) -> Array:
    np.random.seed(seed)
    explainer = import_module("shap").KernelExplainer(game.values, np.zeros((1, game.size)))
    return explainer.shap_values(np.ones(game.size), nsamples=budget - 2, l1_reg=False, silent=True)


def shap_permutation(game: KnownGame, budget: int, seed: int) -> Array:
    """As many pairs of walks as fit the budget when repeated runs are not charged."""

    def walk(pairs: int) -> tuple[Array, int]:
        seen = set()

        def counted(switched: Array) -> Array:
            seen.update(map(tuple, switched))
            return game.values(switched)

        before, after = np.zeros((1, game.size)), np.ones((1, game.size))
        explainer = import_module("shap").PermutationExplainer(counted, before, seed=seed)
        explained = explainer(after, max_evals=pairs * (2 * game.size + 1), silent=True)
        return explained.values[0], len(seen)

    pairs = (budget - 2) // (2 * game.size - 2)
    while walk(pairs + 1)[1] <= budget:
        pairs += 1
    return walk(pairs)[0]


def shapiq_values(name: str, game: KnownGame, budget: int, seed: int) -> Array:
    options: dict[str, dict[str, Any]] = {
        "RegressionMSR.linear": {"index": "SV", "proxy_model": "linear"},
        # Its default drops inputs from the fit at small budgets.
        "OddSHAP.tuned": {"interaction_factor": min(10, budget // game.size)},
    }
    kind = getattr(import_module("shapiq.approximator"), name.partition(".")[0])
    with warnings.catch_warnings(action="ignore"):
        method = kind(game.size, random_state=seed, **options.get(name, {"pairing_trick": True}))
        found = method.approximate(budget, game.values)
    return np.array([found[(player,)] for player in range(game.size)])
