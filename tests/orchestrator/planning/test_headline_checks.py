import pandas as pd
import pytest
import runbridge
from runbridge.errors import StudyError


def summed(output, headline="sum", **options):
    def forecast(scale):
        return output(scale)

    return runbridge.attribute(
        forecast, {"scale": 1}, {"scale": 2}, headline=headline, executor="inline", **options
    )


def losses(scale):
    return {"Cards": 10.13 * scale, "Auto": 20.21 * scale, "Homes": 7.77 * scale}


def by_quarter(scale):
    return pd.DataFrame({"Q1": losses(scale), "Q2": losses(scale * 1.37)})


def with_margins(scale, name, digits=9):
    table = by_quarter(scale)
    table.loc[name] = table.sum()
    return table.assign(**{name: table.sum(axis=1)}).round(digits)


def column(name, values):
    return lambda scale: pd.DataFrame({name: values, "loss": list(losses(scale).values())})


@pytest.mark.parametrize(
    "output",
    [
        lambda s: losses(s) | {"Total": round(38.11 * s)},
        lambda s: {"Grand total": round(38110 * s, -2)} | losses(1000 * s),
        lambda s: losses(s) | {"total_ecl": round(38.11 * s, 1)},
        lambda s: losses(s) | {"Gesamt": 38.11 * s},
        lambda s: {"A": 1.5 * s, "B": 2.25 * s, "Subtotal retail": 3.75 * s, "C": 90.0 * s},
        lambda s: {"retail": losses(s), "total": round(38.11 * s, 1)},
        lambda s: {"retail": losses(s) | {"Total": 38.11 * s}, "trade": {"Firms": 900.0 * s}},
        lambda s: with_margins(s, "All", 1),
    ],
)
def test_a_total_is_not_added_to_its_figures(output):
    with pytest.raises(StudyError, match="twice"):
        summed(output)


@pytest.mark.parametrize(
    ("output", "named"),
    [
        (lambda s: with_margins(s, "Bank"), "'Bank'"),
        (lambda s: losses(s) | {"All": 38.11 * s / 3}, "'All'"),
        (column("branch_office", [11, 12, 15]), "'branch_office' (11, 12, 15)"),
    ],
)
def test_what_may_be_a_total_or_a_label_is_pointed_out(output, named):
    (warning,) = summed(output).warnings
    assert named in warning


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("year", [2026.0, 2027.0, 2028.0]),
        ("term", [12, 24, 60]),
        ("Tenor (years)", [0.5, 1.0, 2.0]),
        ("fico", [620, 700, 780]),
    ],
)
def test_numeric_labels_are_not_added_to_the_figures(name, values):
    with pytest.raises(StudyError, match=r'looks like labels.*sum = "loss"'):
        summed(column(name, values))
    assert summed(column(name, values), {"sum": "loss"}).gap == pytest.approx(38.11)


def test_whole_figures_are_not_left_out_as_labels():
    def output(name):
        return lambda s: by_quarter(s).assign(**{name: [s, 2 * s, 3 * s]}).rename_axis("segment")

    assert summed(output("ecl_12_month")).gap == pytest.approx(38.11 * 2.37 + 6)
    with pytest.raises(StudyError, match="'ecl_stage' as labels"):
        summed(output("ecl_stage"), missing="zero")


@pytest.mark.parametrize(
    "output",
    [
        lambda s: losses(s) | {"Total Logistics": 40.0 * s, "All Saints": 3.1 * s},
        lambda s: {"A": 1.0 * s, "B": 2.0 * s, "C": 3.0 * s},
        lambda s: {name: {"Total": figure} for name, figure in losses(s).items()},
        lambda s: by_quarter(s).assign(overlay=[5, 0, 10]),
        lambda s: by_quarter(s).set_axis(["Year 1", "Year 2"], axis=1).assign(Y3=[1.5, 2.5, 0]),
        lambda s: {"Term loans": 100.0, "Cards": 10.5 * s, "Investment grade": 7.0},
        lambda s: {"Retail": {"Term": 5.5, "Cards": s * 1.5}, "Trade": {"Term": 7.25, "Cards": s}},
    ],
)
def test_ordinary_figures_raise_no_alarm(output):
    assert summed(output).warnings == []
