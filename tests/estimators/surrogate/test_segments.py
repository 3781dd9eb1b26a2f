import numpy as np
import pytest
from oracles import lookup
from runbridge.estimators.exact.owen import owen
from runbridge.estimators.exact.shapley import exact
from runbridge.estimators.game import Game, membership, solve
from runbridge.estimators.surrogate.estimator import surrogate

pytestmark = pytest.mark.slow

SIZE = 14
SWITCHED = membership(range(2**SIZE), SIZE)
READS = ([0, 1, 2, 3, 4, 5, 6], [0, 1, 7, 8, 9, 10], [0, 5, 9, 11, 12, 13])
SUMMED = Game.of(SIZE, headline_cells=(1, 2, 3))


def segments(seed=0):
    random = np.random.default_rng(seed)
    cells = [np.exp(SWITCHED[:, own] @ random.normal(0, 0.3, (len(own), 3))) for own in READS]
    return np.column_stack([np.maximum(2 * cell[:, 0], cell[:, 1:].sum(axis=1)) for cell in cells])


def with_total(cells):
    return np.column_stack([cells.sum(axis=1), cells])


def estimate(game, table, budget=84, **options):
    """The estimate, its errors, and the headline's error as a share of the exact values."""
    method = owen if options.get("grouped") else exact
    truth = solve(method(game), lookup(table)).contributions
    found = solve(surrogate(game, budget=budget, **options), lookup(table))
    errors = found.contributions - truth
    assert found.contributions.sum(axis=0) == pytest.approx(table[-1] - table[0], abs=1e-8)
    return found, errors, np.linalg.norm(errors[:, 0]) / np.linalg.norm(truth[:, 0])


def gain(game, table, **options):
    """How many times lower the error is than from the headline alone."""
    alone = Game.of(SIZE, tree=game.tree)
    return estimate(alone, table[:, :1], **options)[2] / estimate(game, table, **options)[2]


def test_segments_that_read_few_inputs_lower_the_error():
    assert gain(SUMMED, with_total(segments())) > 3


def test_they_lower_that_of_owen_values_too():
    tree = ((0, 1, 2, 3), (4, 5, 6), (7, 8, (9, 10)), (11, 12), 13)
    game = Game.of(SIZE, tree=tree, headline_cells=(1, 2, 3))
    assert gain(game, with_total(segments()), grouped=True) > 2


def test_a_total_that_the_forecast_returns_itself_is_traced_to_its_terms():
    cells = segments()
    net = cells @ [1, 0.75, -1]
    table = np.column_stack([net, cells, cells[:, 0] / cells[:, 1], net])
    game = Game.of(SIZE, headline_cells=(5,))
    assert gain(game, table) > 3
    shares = estimate(game, table)[0].contributions
    assert shares[:, 1:4] @ [1, 0.75, -1] == pytest.approx(shares[:, 0], abs=1e-8)
    assert shares[:, 5] == pytest.approx(shares[:, 0], abs=1e-8)


def test_many_cells_are_clustered_and_still_add_up():
    cells = np.hstack([segments(seed) for seed in range(6)])
    game = Game.of(SIZE, headline_cells=tuple(range(1, 19)))
    found, errors, _ = estimate(game, with_total(cells))
    shares = found.contributions
    assert shares[:, 1:].sum(axis=1) == pytest.approx(shares[:, 0], abs=1e-8)
    assert np.mean(np.abs(errors) <= found.half_width + 1e-9) > 0.9
    assert gain(game, with_total(cells)) > 2


def between_the_ends(*players):
    """1 where the first two are at after and the last two at before: in no run of one switch."""
    return (SWITCHED[:, players] == [1, 1, 0, 0]).all(axis=1)


@pytest.mark.parametrize("hiding", ["a still cell", "an unseen input", "an adjusted total"])
def test_what_the_first_runs_do_not_show_is_not_left_out(hiding):
    cells, hidden = segments(), between_the_ends(7, 8, 11, 12)
    game = SUMMED
    if hiding == "a still cell":
        cells, game = np.column_stack([cells, hidden]), Game.of(SIZE, headline_cells=(1, 2, 3, 4))
    elif hiding == "an unseen input":
        cells[:, 0] += hidden
    table = with_total(cells)
    if hiding == "an adjusted total":
        table[:, 0] += hidden
        game = Game.of(SIZE)
    found, errors, _ = estimate(game, table, budget=112)
    # Leaving it out would be an error of 1/12 in each of its four inputs.
    assert np.all(np.abs(errors[:, 0]) <= 2 * found.half_width[:, 0])


def test_cells_that_are_rougher_than_their_sum_do_no_harm():
    total = np.exp(SWITCHED @ np.linspace(-0.3, 0.4, SIZE))[:, None]
    keys = 1.0 + (SWITCHED @ np.random.default_rng(0).normal(size=(SIZE, 3)) > 0)
    assert estimate(SUMMED, with_total(total * keys / keys.sum(axis=1, keepdims=True)))[2] < 1e-4


def test_a_column_of_zeros_and_the_last_bits_change_nothing():
    table = with_total(segments(1))
    blurred = table * (1 + 2e-16 * np.random.default_rng(0).normal(size=table.shape))
    wider = np.column_stack([blurred, np.zeros(len(table))])
    first = estimate(SUMMED, table)[0]
    second = estimate(Game.of(SIZE, headline_cells=(1, 2, 3, 4)), wider)[0]
    assert first.design == second.design
    assert first.contributions == pytest.approx(second.contributions[:, :4], abs=1e-6)
    assert first.convergence[-1][1] == pytest.approx(first.half_width[:, 0].max())
