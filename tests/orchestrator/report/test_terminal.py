import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from records import MILLIONS, MOVES, answer, full, hard_cases, record_of
from rich.cells import cell_len
from runbridge.orchestrator.audit.record import Units
from runbridge.orchestrator.report.content.figures import Figures
from runbridge.orchestrator.report.terminal import attribution_text


def rows(text):
    """The first table's depth, name and cells, as a reader would find them."""
    lines = [line for line in text.split("\n\n")[0].splitlines()[1:] if line.strip("-")]
    return [((len(x) - len(x.lstrip())) // 2, *re.split(r"\s{2,}", x.strip())) for x in lines]


def test_the_table():
    record = record_of(answer(287e6, MOVES), units=MILLIONS.model_copy(update={"decimals": 1}))
    assert attribution_text(record, 90).splitlines() == [
        "test ($m)           exact",
        "-------------------------",
        "Last year           287.0",
        "  Portfolio          +9.2",
        "    balances        +12.3",
        "    ratings          -3.1",
        "    other       unchanged",
        "  Models             +8.4",
        "    Credit           +9.0",
        "      pd             +7.7",
        "      lgd            +1.2",
        "    prepayment       -0.5",
        "  overlay           -15.0",
        "-------------------------",
        "Gap                  +2.6",
        "This year           289.6",
        "",
        "exact: each input's effect averaged over every order of switching (Shapley value).",
        "Each figure is rounded on its own, so figures may not sum to their totals.",
    ]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(
    st.floats(-1e12, 1e12),
    st.lists(st.floats(-1e7, 1e7), min_size=len(MOVES), max_size=len(MOVES)),
    st.floats(-1e6, 1e6),
    st.sampled_from([Units(), MILLIONS, Units(scale=1e6, decimals=0), Units(scale=1e-4)]),
)
def test_each_figure_is_the_nearest_to_its_own_value(before, moves, residual, units):
    by_path = dict(zip(MOVES, moves, strict=True))
    found = answer(before, by_path, "integrated_gradients", residual=residual)
    table = rows(attribution_text(record_of(found, units=units), 200))
    values = {row.name.split("/")[-1]: row.contribution[0] for row in found.inputs + found.groups}
    values |= {"Last year": before, "This year": found.after[0], "Gap": found.after[0] - before}
    assert {name for _, name, _ in table} == {*values, "Residual"}
    for _, name, text in table:
        shown = Decimal(text.replace(",", ""))
        half = Decimal(10) ** shown.as_tuple().exponent / 2
        if name in values:
            assert abs(shown - Decimal(str(values[name])) / Decimal(str(units.scale))) <= half


@pytest.mark.parametrize(
    ("value", "units", "amount"),
    [
        (-1_450_000, Units(prefix="$", suffix="m", scale=1e6, decimals=1), "-$1.5m"),
        (0.00125, Units(suffix=" bp", scale=1e-4, decimals=0), "+13 bp"),
        (-0.004, Units(decimals=2), "0.00"),
        (1234567.891, Units(), "+1,234,568"),
        (2.5e-15, Units(), "+0.000000000000002500"),
    ],
)
def test_amounts(value, units, amount):
    figures = Figures.of(record_of(answer(0, {"a": value}), units=units))
    assert figures.amount(value, signed=True) == amount


def test_methods_stand_side_by_side_while_they_fit():
    wide, narrow = attribution_text(full(), 120), attribution_text(full(), 60)
    assert wide.split()[2:7] == ["exact", "permutation", "95%", "interval", "walk"]
    assert (2, "balances", "+12.3", "+12.3", "+11.9 to +12.7", "+14.3", "+9.0 to +16.0") in rows(
        wide
    )
    assert (1, "retail", "+15.1") in rows(wide)
    assert "The tolerance was not met. Raise the budget." in " ".join(wide.split())
    assert narrow.count("Last year") > 1
    assert max(map(cell_len, narrow.splitlines())) <= 60
    assert "+14.3" in narrow


def test_a_gradient_method_always_shows_its_residual():
    table = rows(attribution_text(record_of(answer(1, {"a": 1}, "integrated_gradients")), 80))
    assert (1, "Residual", "0.000") in table


def test_a_reference_shows_both_figures():
    text = " ".join(attribution_text(hard_cases()["gradients"], 100).split())
    assert "start from $280.00m" in text
    assert "explain +$11.64m and not the gap of +$4.64m" in text


def test_wide_and_long_names_keep_the_figures_aligned():
    table = attribution_text(hard_cases()["names"], 70).split("\n\n")[0].splitlines()
    assert {cell_len(line) for line in table if line[-1].isdigit()} == {70}
    assert "".join(table).count("x") == 90 + "exact".count("x")


def test_control_characters_are_shown_and_not_obeyed():
    name = "a\x1b[2J\r\n\u202e\x9b"
    record = record_of(answer(1, {(name, name + "b"): 1}, "walk", notes=[name]), study=name)
    text = attribution_text(record, 200)
    assert text.replace("\n", "").isprintable()
    assert text.count(r"a\x1b[2J\r\n\u202e\x9b") == 5
