import json

import numpy as np
import pytest
from numpy import e, exp
from runbridge.errors import RunError, StudyError
from runbridge.estimators.game import Game
from runbridge.estimators.gradient.integrated_gradients import integrated_gradients
from smooth import Model


def loss(x, y, z):
    return x * y * exp(z)


def loss_gradient(x, y, z):
    return np.array([y * exp(z), x * exp(z), x * y * exp(z)])


BEFORE, AFTER = [1, 2, 0], [2, 5, 1]
TRUTH = [2 * e + 1, 3 * e, 5 * e - 3]

# Forecast, gradient, before, after and the integrals worked out by hand.
CLOSED_FORMS = {
    "loss": (loss, loss_gradient, BEFORE, AFTER, TRUTH),
    "polynomial from zero": (
        lambda x, y: x**7 * y**3 + y**2,
        lambda x, y: [7 * x**6 * y**3, 3 * x**7 * y**2 + 2 * y],
        [0, 0],
        [2, 3],
        [0.7 * 3456, 0.3 * 3456 + 9],
    ),
    "exponential": (
        lambda x, y: exp(1e6 * x + 1e-10 * y),
        lambda x, y: exp(1e6 * x + 1e-10 * y) * np.array([1e6, 1e-10]),
        [0, 0],
        [6e-6, 3e10],
        [(e**9 - 1) * 2 / 3, (e**9 - 1) / 3],
    ),
    "product of tiny and huge": (
        lambda rate, balance: rate * balance,
        lambda rate, balance: [balance, rate],
        [1e-6, 1e10],
        [3e-6, 1.01e10],
        [2e-6 * 1.005e10, 1e8 * 2e-6],
    ),
}


def model(forecast=loss, gradient=None):
    return Model(forecast, BEFORE, AFTER, gradient)


def run(subject, **options):
    return subject.solve(integrated_gradients, **options)


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize("has_gradient", [False, True])
def test_closed_forms_in_one_round_and_in_both_directions(name, has_gradient):
    forecast, gradient, before, after, truth = CLOSED_FORMS[name]
    for ends, sign in (((before, after), 1), ((after, before), -1)):
        subject = Model(forecast, *ends, gradient if has_gradient else None)
        estimate = run(subject)
        accuracy = 1e-10 if has_gradient else 1e-6
        np.testing.assert_allclose(sign * estimate.contributions[:, 0], truth, rtol=accuracy)
        assert len(subject.asks) == 1
        assert len(subject.runs) == (19 + 2 * len(truth) if has_gradient else 2 + 16 * len(truth))
        assert estimate.notes == ()


def test_every_column_is_attributed_and_only_the_headline_steers():
    plain = model(lambda x, y, z: max(x * y, 4) + z)
    labelled = model(lambda x, y, z: [max(x * y, 4) + z, loss(x, y, z), round(x, 1)])
    run(plain, tolerance=1e-3)
    estimate = run(labelled, tolerance=1e-3)
    np.testing.assert_allclose(estimate.contributions[:, 1], TRUTH, rtol=1e-6)
    assert labelled.asks == plain.asks


def test_the_midpoint_rule_is_the_papers_equal_weights_and_its_residual_stays():
    subject = model(gradient=loss_gradient)
    estimate = run(subject, rule="midpoint", points=4)
    change = np.subtract(AFTER, BEFORE)
    slopes = [loss_gradient(*(BEFORE + share * change)) for share in (0.125, 0.375, 0.625, 0.875)]
    np.testing.assert_allclose(estimate.contributions[:, 0], change * np.mean(slopes, 0), 1e-13)
    assert estimate.convergence[-1][1] == pytest.approx(subject.residual(estimate))
    assert subject.residual(estimate) > 0.1
    assert len(subject.asks) == 1
    assert json.loads(json.dumps(estimate.design))["paths"][0]["weights"] == [0.25] * 4


def test_refining_the_midpoint_rule_uses_every_derivative_that_it_took():
    subject = model(gradient=loss_gradient)
    estimate = run(subject, rule="midpoint", tolerance=1e-3)
    derivatives = {fractions[0] for fractions, _, is_value in subject.runs if not is_value}
    used = {*estimate.design["paths"][0]["fractions"], estimate.design["checked_at"]}
    assert derivatives == used
    assert len(estimate.convergence) > 1


@pytest.mark.parametrize("floor", np.linspace(2.3, 9.7, 12))
def test_a_tolerance_is_met_at_a_kink_which_is_not_called_a_step(floor):
    subject = Model(lambda x, y: max(x * y, floor), [1, 2], [2, 5])
    estimate = run(subject, tolerance=1e-6)
    start = (np.sqrt(1 + 12 * floor) - 5) / 6
    truth = [2 * (1 - start) + 1.5 * (1 - start**2), 3 * (1 - start) + 1.5 * (1 - start**2)]
    np.testing.assert_allclose(estimate.contributions[:, 0], truth, rtol=0, atol=3e-5)
    assert abs(subject.residual(estimate)) <= 1e-6
    assert estimate.tolerance_met
    assert estimate.notes == ()


@pytest.mark.parametrize("curve", [lambda x: np.sin(400 * x), lambda x: np.tanh(300 * x - 93)])
def test_a_sharp_curve_is_refined_and_not_called_a_step(curve):
    estimate = run(Model(lambda x, y: curve(x) + y, [0, 0], [1, 1]), tolerance=1e-3, budget=20_000)
    np.testing.assert_allclose(estimate.contributions[:, 0], [curve(1) - curve(0), 1], atol=1e-3)
    assert estimate.notes == ()


def test_a_tolerance_met_at_once_costs_nothing_more():
    subject = model()
    assert run(subject, tolerance=1e-3).tolerance_met
    assert len(subject.runs) == 50


def test_a_tolerance_beyond_the_derivatives_accuracy_is_soon_given_up():
    subject = model()
    estimate = run(subject, tolerance=1e-14)
    assert estimate.tolerance_met is False
    assert "accuracy of the derivatives" in estimate.notes[-1]
    assert len(subject.runs) < 200


@pytest.mark.parametrize("budget", [11, 20, 51, 60, 75, 149, 170, 400])
@pytest.mark.parametrize("gradient", [None, lambda x, y, z: [y, x, 0]])
def test_the_budget_is_never_exceeded(budget, gradient):
    subject = model(lambda x, y, z: x * y + (z > 0.7), gradient)
    estimate = run(subject, tolerance=1e-6, budget=budget)
    assert len(subject.runs) <= budget
    assert estimate.tolerance_met is False
    assert "steps" in estimate.notes[-1]
    assert "x2" in estimate.notes[-1]


STEPS = {
    "a threshold": (lambda x, y, z: x * y + 3 * (z > 0.3), "x2"),
    "at the start": (lambda x, y, z: x * y + (z > 0), "x2"),
    "at the end": (lambda x, y, z: x * y + (z >= 1), "x2"),
    "beside a smooth effect": (lambda x, y, z: x * y + z**2 + np.floor(4 * z), "x2"),
    "a small factor": (lambda x, y, z: x * z * (1 + 0.02 * (y > 4.1)), "x1"),
    "on a ratio": (lambda x, y, z: x * y + z + (y / x > 2.2), "x0, x1"),
    "in two inputs": (lambda x, y, z: x * y + z + (x > 1.2) + 2 * (z > 0.8), "x0, x2"),
    "many small ones": (lambda x, y, z: x * y + z + np.floor(777 * z) / 300, "x2"),
    "whole numbers": (lambda x, y, z: 80.0 * (x > 1.5) + 37 * (z > 0.4), "x0, x2"),
    "nothing else": (lambda x, y, z: 100.0 * (y > 3), "x1"),
}


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_steps_leave_a_residual_and_their_inputs_are_named(name, tolerance):
    forecast, suspects = STEPS[name]
    subject = model(forecast)
    estimate = run(subject, tolerance=tolerance)
    assert f"A residual of {subject.residual(estimate):.4g} remains" in estimate.notes[-1]
    assert "because the forecast has steps" in estimate.notes[-1]
    assert f"look responsible: {suspects}." in estimate.notes[-1]
    assert len(subject.runs) < (4000 if name == "many small ones" else 300)


ROUNDINGS = {
    "two decimals": (lambda value: round(value, 2), 1e-2),
    "%g": (lambda value: float(f"{value:g}"), 2e-4),
    "float32": (lambda value: float(np.float32(value)), 3e-5),
    "a base of 1e10": (lambda value: 1e10 + value, 3e-5),
    "a base taken off again": (lambda value: (1e10 + value) - 1e10, 3e-5),
    "cents on 5e11": (lambda value: round(5e11 + value, 2), 1e-2),
    "a sum of rounded cells": (lambda value: round(0.3 * value, 2) + round(0.7 * value, 2), 1e-2),
}


@pytest.mark.parametrize("name", ROUNDINGS)
def test_a_rounded_forecast_gets_a_wider_step_and_a_note(name):
    rounding, accuracy = ROUNDINGS[name]
    subject = model(lambda *inputs: rounding(loss(*inputs)))
    estimate = run(subject)
    np.testing.assert_allclose(estimate.contributions[:, 0], TRUTH, rtol=accuracy)
    assert "wider" in estimate.notes[0]
    assert len(subject.asks) == 2


def test_rounding_does_not_silently_hide_inputs_that_offset():
    estimate = run(Model(lambda x, y: round(100 + 5 * x - 5 * y, 2), [0, 0], [1, 1]))
    np.testing.assert_allclose(estimate.contributions[:, 0], [5, -5], rtol=0.01)
    coarse = run(Model(lambda x, y: round(x * y, 1), [1, 2], [2, 1]))
    assert "too few digits" in coarse.notes[0]


def test_a_null_input_in_exact_arithmetic_is_not_run_again():
    subject = Model(lambda x, y, unused: 2 * x - y, [0, 0, 0], [1, 2, 1])
    estimate = run(subject)
    np.testing.assert_allclose(estimate.contributions[:, 0], [2, -2, 0])
    assert len(subject.runs) == 50
    assert [note[:26] for note in estimate.notes] == ["The derivative by x2 was 0"]


def test_only_a_swamped_input_is_run_again():
    subject = Model(lambda balance, x, unused: balance + exp(x), [1e10, 0, 0], [2e10, 1, 1])
    np.testing.assert_allclose(run(subject).contributions[:, 0], [1e10, e - 1, 0], rtol=1e-4)
    assert len(subject.runs) == 50 + 16


@pytest.mark.parametrize("options", [{"budget": 60}, {"step": 1e-5}])
def test_useless_derivatives_that_cannot_be_widened_are_refused(options):
    def rounded(*inputs):
        return round(loss(*inputs), 2)

    with pytest.raises(RunError, match=r"rounded to about 0\.01 .* Set `step = 0\.059`"):
        run(model(rounded), **options)
    advised = run(model(rounded), step=0.059, budget=60)
    np.testing.assert_allclose(advised.contributions[:, 0], TRUTH, rtol=0.01)


@pytest.mark.parametrize("step", [1 / 64, 0.001])
def test_round_steps_on_an_exact_forecast_do_not_look_like_rounding(step):
    estimate = run(Model(lambda x: 1000 + x, [0], [1]), rule="midpoint", points=32, step=step)
    assert estimate.contributions[0, 0] == pytest.approx(1)
    assert estimate.notes == ()


def test_last_bit_differences_do_not_change_what_is_asked(monkeypatch):
    def asked():
        subject = Model(lambda x, y: abs(x - 0.2) + abs(x - 0.8) + y**2, [0, 0], [1, 1])
        run(subject, tolerance=1e-4, budget=300)
        return [ask.hybrids for ask in subject.asks]

    expected, leggauss = asked(), np.polynomial.legendre.leggauss
    monkeypatch.setattr(np.polynomial.legendre, "leggauss", lambda n: np.nextafter(leggauss(n), 2))
    assert asked() == expected


@pytest.mark.parametrize("factor", [1.01, -1, 0, 1e6])
@pytest.mark.parametrize("rounding", [float, np.float32, lambda value: round(value, 4)])
def test_a_wrong_gradient_is_refused_by_name(factor, rounding):
    def forecast(*inputs):
        return float(rounding(loss(*inputs)))

    right = run(model(forecast, loss_gradient))
    np.testing.assert_allclose(right.contributions[:, 0], TRUTH, rtol=1e-10)
    assert right.notes == ()
    with pytest.raises(RunError, match="disagrees with the forecast for x1"):
        run(model(forecast, lambda *inputs: loss_gradient(*inputs) * [1, factor, 1]))


def test_a_kink_beside_the_checked_point_is_not_a_wrong_gradient():
    subject = Model(lambda x: max(x, 0.3821), [0], [1], lambda x: [float(x > 0.3821)])
    assert run(subject, tolerance=1e-4).contributions[0, 0] == pytest.approx(0.6179, abs=1e-4)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"obstacles": (None, "it is text", None)}, {}, r"x1 \(it is text\).*`mixed`"),
        ({"requires": (0, 1, 0)}, {}, "cannot honour `requires`"),
        ({}, {"budget": 7}, "Raise it to 8"),
        ({}, {"budget": 25, "points": 4}, "Raise it to 26"),
        ({}, {"points": 0}, "`points` is 0"),
        ({}, {"rule": "gauss"}, "gauss-legendre"),
        ({}, {"step": 0}, "`step` is 0"),
        ({}, {"tolerance": float("nan")}, "`tolerance` is nan"),
    ],
)
def test_refusals_come_before_any_run(fields, options, message):
    with pytest.raises(StudyError, match=message):
        next(integrated_gradients(Game.of(3, **fields), **options))


def test_steps_that_offset_each_other_are_named():
    stepped = Model(lambda x, y, z: (x > 0.5) * 7.0 - (y > 0.5) * 7.0 + exp(z), [0] * 3, [1] * 3)
    assert "derivative by x0, x1 was 0" in stepped.solve(integrated_gradients).notes[-1]


def test_a_small_input_beside_a_huge_one():
    found = Model(lambda x, y: x + y, [0, 1e10], [0.01, 2e10]).solve(integrated_gradients)
    assert found.contributions[0, 0] == pytest.approx(0.01, rel=0.01)
