import itertools

import numpy as np
import pytest
from numpy import exp
from oracles import grouped_orders
from runbridge.errors import RunError, StudyError
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Game
from runbridge.estimators.gradient.mixed import mixed
from scipy.integrate import quad_vec
from smooth import Model

TEXT = "it is text"
OBSTACLES = (TEXT, None, TEXT, None, TEXT)
BEFORE, AFTER = np.array([0, 1, 0, 0, 0.0]), np.array([1, 2, 1, 0.5, 1])


def loss(version, x, loans, y, overlay):
    assert {version, loans, overlay} <= {0, 1}
    return (1 + loans * overlay) * x ** (1 + version) * exp(y * (1 + loans)) + overlay


def loss_gradient(version, x, loans, y, overlay):
    modelled = loss(version, x, loans, y, overlay) - overlay
    return [np.nan, modelled * (1 + version) / x, np.nan, modelled * (1 + loans), np.nan]


def average_of_walks(orders):
    """Player 1 stands for the block of players 1 and 3, which move together."""
    block = (AFTER - BEFORE) * [0, 1, 0, 1, 0]
    contributions = np.zeros(5)
    for order in orders:
        inputs = BEFORE.copy()
        for player in order:
            start = inputs.copy()
            if player == 1:
                inputs += block
                area, _ = quad_vec(
                    lambda share, at=start: np.take(loss_gradient(*at + share * block), [1, 3]),
                    0,
                    1,
                )
                contributions[[1, 3]] += area * block[[1, 3]]
            else:
                inputs[player] = 1
                contributions[player] += loss(*inputs) - loss(*start)
    return contributions / len(orders)


@pytest.mark.parametrize("gradient", [None, loss_gradient])
@pytest.mark.parametrize("grouped", [False, True])
def test_it_averages_walks_in_which_the_continuous_inputs_move_together(grouped, gradient):
    subject = Model(loss, BEFORE, AFTER, gradient)
    game = subject.game(obstacles=OBSTACLES, tree=((0, 1, 2), (3, 4)))
    estimate = subject.solve(mixed, game, grouped=grouped)
    orders = grouped_orders(((0, 2), 4, 1)) if grouped else [*itertools.permutations([0, 1, 2, 4])]
    accuracy = 1e-10 if gradient else 1e-6
    np.testing.assert_allclose(estimate.contributions[:, 0], average_of_walks(orders), accuracy)
    assert estimate.rule == ("mixed_owen" if grouped else "mixed_shapley")
    assert estimate.design["discrete"] == ["x0", "x2", "x4"]
    contexts = 4 if grouped else 8
    assert len(subject.runs) == 16 + (5 + contexts * 8 if gradient else contexts * 4 * 4)
    assert len(subject.asks) == 1


@pytest.mark.parametrize("obstacles", [(TEXT,) * 5, (TEXT, None, TEXT, TEXT, TEXT)])
def test_with_at_most_one_continuous_input_it_is_exact_at_the_same_cost(obstacles):
    subject = Model(loss, BEFORE, AFTER)
    estimate = subject.solve(mixed, subject.game(obstacles=obstacles))
    expected = Model(loss, BEFORE, AFTER).solve(exact).contributions
    np.testing.assert_allclose(estimate.contributions, expected, rtol=0, atol=1e-12)
    assert len(subject.runs) == 32


def test_refinement_goes_only_to_the_context_that_needs_it():
    subject = Model(lambda new, x, y: max(x * y, 4 * new), [0, 1, 2], [1, 2, 5])
    estimate = subject.solve(mixed, subject.game(obstacles=(TEXT, None, None)), tolerance=1e-4)
    points = {len(path["switched"]): len(path["fractions"]) for path in estimate.design["paths"]}
    assert points[0] == 4 < points[1]
    assert estimate.tolerance_met
    assert abs(subject.residual(estimate)) <= 1e-4


def test_a_step_in_one_context_is_named_and_marking_it_discrete_removes_the_residual():
    def forecast(new, x, y, score):
        return x * y + 3 * new * (score > 0.3)

    subject = Model(forecast, [0, 1, 2, 0], [1, 2, 5, 1])
    estimate = subject.solve(mixed, subject.game(obstacles=(TEXT, None, None, None)))
    assert subject.residual(estimate) == pytest.approx(1.5)
    assert "look responsible: x3." in estimate.notes[-1]
    subject = Model(forecast, [0, 1, 2, 0], [1, 2, 5, 1])
    estimate = subject.solve(mixed, subject.game(obstacles=(TEXT, None, None, "it is discrete")))
    np.testing.assert_allclose(estimate.contributions[:, 0], [1.5, 3.5, 4.5, 1.5])


def test_a_wrong_gradient_is_refused_by_name():
    subject = Model(loss, BEFORE, AFTER, lambda *x: np.multiply(loss_gradient(*x), [1, 1, 1, 2, 1]))
    with pytest.raises(RunError, match="for x3"):
        subject.solve(mixed, subject.game(obstacles=OBSTACLES))


def test_the_least_budget_that_a_refusal_names_works():
    subject = Model(loss, BEFORE, AFTER)
    with pytest.raises(StudyError, match=r"Raise it to 48\."):
        subject.solve(mixed, subject.game(obstacles=OBSTACLES), budget=47)
    estimate = subject.solve(mixed, subject.game(obstacles=OBSTACLES), budget=48)
    assert len(subject.runs) == 48
    assert "only 1 of the usual 4 points" in estimate.notes[0]


@pytest.mark.parametrize(
    ("game", "message"),
    [
        (Game.of(42, obstacles=(TEXT,) * 40 + (None, None)), "over the limit of 1,048,576"),
        (Game.of(40, obstacles=(TEXT,) * 40), "over the limit of 1,048,576"),
        (Game.of(2, requires=(0, 1)), "mixed cannot honour `requires`"),
    ],
)
def test_refusals_come_before_any_run(game, message):
    with pytest.raises(StudyError, match=message):
        next(mixed(game))
