"""One record for each method. The rest of runbridge knows a method only by its record."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import RunbridgeError
from . import options, rules
from .auto import auto
from .exact.owen import owen, owen_runs
from .exact.shapley import exact
from .exact.walk import walk
from .game import Game
from .gradient.gradient_shap import gradient_shap
from .gradient.integrated_gradients import integrated_gradients
from .gradient.mixed import mixed
from .options import MethodOptions
from .rows.sampled_rows import sampled_rows
from .rules import AllocationRule
from .sampled.kernel import kernel
from .sampled.permutation import permutation
from .surrogate.estimator import surrogate


@dataclass(frozen=True)
class Method:
    function: Callable[..., Any]
    """Called as `function(game, **options)`. game.py has the contract."""
    options: type[MethodOptions]
    rules: list[AllocationRule]
    """Every rule that its estimates may name, the usual one first."""
    uses_gradient: bool = False
    """Whether it asks the user's gradient function, when there is one."""
    takes_baselines: bool = False
    """Whether a study may give it `baselines`. The function then gets their `weights`."""
    exact_runs: Callable[[Game], int | None] = lambda game: None
    """The runs that it needs for an exact answer, if that is known beforehand."""
    gives_rows: bool = False
    """Whether it can attribute each row's figure, as any method linear in the values can."""
    shares_rows: bool = False
    """Whether its hybrids have so much in common that independent rows are evaluated apart."""
    samples_rows: bool = False
    """Whether it follows the contract of rows/book.py, and so needs independent rows."""

    @property
    def is_ordered(self) -> bool:
        """Whether the order of its players matters, so that reports keep that order."""
        return "order" in self.options.model_fields

    @property
    def has_revisions(self) -> bool:
        """Whether it chose other runs in an earlier release, and still can."""
        return "revision" in self.options.model_fields


def _every_hybrid(game: Game) -> int | None:
    return None if any(game.requires) else 2**game.size


METHODS: dict[str, Method] = {
    "walk": Method(
        walk, options.Walk, [rules.WALK], exact_runs=lambda game: game.size + 1, gives_rows=True
    ),
    "exact": Method(
        exact,
        MethodOptions,
        [rules.SHAPLEY, rules.PRECEDENCE],
        exact_runs=_every_hybrid,
        gives_rows=True,
        shares_rows=True,
    ),
    "owen": Method(
        owen,
        MethodOptions,
        [rules.OWEN],
        exact_runs=lambda game: owen_runs(game.tree),
        gives_rows=True,
        shares_rows=True,
    ),
    "permutation": Method(
        permutation,
        options.Permutation,
        [rules.SHAPLEY, rules.OWEN, rules.PRECEDENCE],
        gives_rows=True,
    ),
    "kernel": Method(kernel, options.Sampled, [rules.SHAPLEY], gives_rows=True),
    "surrogate": Method(surrogate, options.Surrogate, [rules.SHAPLEY, rules.OWEN]),
    "auto": Method(
        auto,
        options.Revised,
        [rules.SHAPLEY, rules.PRECEDENCE],
        exact_runs=_every_hybrid,
        gives_rows=True,
        shares_rows=True,
    ),
    "sampled_rows": Method(
        sampled_rows,
        options.SampledRows,
        [rules.SHAPLEY, rules.OWEN, rules.PRECEDENCE],
        gives_rows=True,
        samples_rows=True,
    ),
    "integrated_gradients": Method(
        integrated_gradients, options.IntegratedGradients, [rules.STRAIGHT_PATH], uses_gradient=True
    ),
    "gradient_shap": Method(
        gradient_shap,
        options.GradientShap,
        [rules.EXPECTED_GRADIENTS],
        uses_gradient=True,
        takes_baselines=True,
    ),
    "mixed": Method(
        mixed, options.Mixed, [rules.MIXED_SHAPLEY, rules.MIXED_OWEN], uses_gradient=True
    ),
}


def rule_named(name: str) -> AllocationRule:
    for method in METHODS.values():
        for rule in method.rules:
            if rule.name == name:
                return rule
    raise RunbridgeError(
        f"The result follows the rule {name!r}, which this release does not know. Use the release "
        "that made it."
    )
