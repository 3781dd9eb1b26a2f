"""The allocation rules, each in words that need no game theory."""

from typing import NamedTuple


class AllocationRule(NamedTuple):
    name: str
    """As an `Estimate`, the record and the JSON give it."""
    title: str
    """What reports call a method that follows it."""
    summary: str
    """Completes "The figures are ...". The terminal shows only this."""
    detail: str
    """What the page and the workbook add to it."""


WALK = AllocationRule(
    "walk",
    "Walk",
    "each step's effect when switched in one fixed order",
    "An effect that needs two changes goes wholly to the later one, so another order would "
    "give other figures.",
)
SHAPLEY = AllocationRule(
    "shapley",
    "Shapley value",
    "each input's effect averaged over every order of switching (Shapley value)",
    "An effect that needs several changes is shared equally among them. No order is "
    "favoured, and a group's figure is the sum of its inputs'.",
)
OWEN = AllocationRule(
    "owen",
    "Owen value",
    "each input's effect averaged over the orders that keep groups together (Owen value)",
    "The gap is first shared among the groups, and each group's share among its members. No "
    "order is favoured, but another grouping would give other figures.",
)
PRECEDENCE = AllocationRule(
    "precedence",
    "Average over valid orders",
    "each input's effect averaged over the orders that respect `requires`",
    "An input is never switched before one that it requires, so the effect that they have "
    "together goes to the input that needs the other. This is not the Shapley value.",
)
STRAIGHT_PATH = AllocationRule(
    "straight_path",
    "Integrated Gradients",
    "each input's effect as all move together from before to after (Integrated Gradients)",
    "The forecast's sensitivity to each input is added up along the way. What that misses, "
    "such as a jump between rating buckets, is left as the residual and is not spread.",
)
EXPECTED_GRADIENTS = AllocationRule(
    "expected_gradients",
    "Gradient SHAP",
    "each input's average effect at random points on the way to after (Gradient SHAP)",
    "The forecast's sensitivity to each input is sampled between a starting run and the "
    "after run. What the sample misses is left as the residual and is not spread.",
)
MIXED_SHAPLEY = AllocationRule(
    "mixed_shapley",
    "Shapley with gradients",
    "an average over every order, with the continuous inputs moving together as one step",
    "That step's share (its Shapley value) is divided among the continuous inputs by the "
    "forecast's sensitivity to each. What that misses is left as the residual.",
)
MIXED_OWEN = AllocationRule(
    "mixed_owen",
    "Owen with gradients",
    "an average over grouped orders, with the continuous inputs moving together as one step",
    "That step's share (its Owen value) is divided among the continuous inputs by the "
    "forecast's sensitivity to each. What that misses is left as the residual.",
)
