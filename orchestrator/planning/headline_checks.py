"""Whether a headline that is a sum adds up only what its author meant: no totals and no labels.

The before and the after run are judged together. A total adds up in both, and a label stays put.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import listing
from ...workers.formats.label_names import may_name_labels, names_figures_over_a_span
from ...workers.formats.outputs import Cell, cell_name
from ...workers.formats.tables.columns.hints import names_amounts
from ...workers.formats.tables.columns.number_text import any_number
from ...workers.formats.tables.rows.sums import last_digit
from ...workers.formats.tables.rows.suspects import TOTAL

Figures = dict[Cell, float]
_MENTIONS_TOTAL = re.compile(rf"total|(?<![a-z])({TOTAL}|all|overall)(?![a-z])", re.I)
_ONLY_TOTAL = re.compile(rf"[\W_]*({TOTAL}|all|overall)[\W_]*(\(.*\))?|sub[ _-]?total\b.*", re.I)
_EXACT, _ROUNDED = 1e-4, 0.05
_MOST_LINES = 20  # of those with the same labels
_MOST_TOTALS = 200  # in one row or column


class Doubt(NamedTuple):
    text: str
    """It follows "The forecast"."""
    is_sure: bool


def doubts_about_sum(runs: Sequence[Figures], levels: Sequence[str]) -> Iterator[Doubt]:
    """`runs` have the headline's cells alone."""
    yield from _totals(runs)
    yield from _labels_among_figures(runs)
    yield from _figures_among_labels(runs, levels)


def _totals(runs: Sequence[Figures]) -> Iterator[Doubt]:
    advice = "Name the total as the headline, or leave it out of the output."
    found = [_totals_of(figures) for figures in runs if any(figures.values())]
    labels = [label for label in found[0] if all(label in one for one in found)] if found else []
    if sure := [repr(label) for label in labels if all(one[label] for one in found)]:
        said = "beside the figures that it totals, so their sum would count those twice"
        yield Doubt(f"returns {listing(sure)} {said}. {advice}", True)
    elif labels:
        said = "which may be a total of other figures, and the headline adds it to them"
        yield Doubt(f"returns {listing(map(repr, labels))}, {said}. {advice}", False)


def _totals_of(figures: Figures) -> dict[str, bool]:
    """The labels that may be those of totals, and whether each surely is."""
    verdicts: dict[tuple[int, str], list[bool | None]] = defaultdict(list)
    judged: Counter[tuple[int, tuple[str, ...]]] = Counter()
    for (place, _), line in _lines(figures).items():
        kind = place, tuple(line)
        if len(line) > 1 and any(line.values()) and judged[kind] < _MOST_LINES:
            judged[kind] += 1
            for label, verdict in _judged(line):
                verdicts[place, label].append(verdict)
    found = {label: all(said) for (_, label), said in verdicts.items() if None not in said}
    return found | dict.fromkeys(map(cell_name, _totals_of_all(figures)), True)


def _lines(figures: Figures) -> dict[tuple[int, Cell], dict[str, float]]:
    """Rows and columns: the cells that differ in one label alone."""
    lines: dict[tuple[int, Cell], dict[str, float]] = defaultdict(dict)
    for cell, figure in figures.items():
        for place, label in enumerate(cell):
            lines[place, cell[:place] + cell[place + 1 :]][label] = figure
    return lines


def _judged(line: dict[str, float]) -> Iterator[tuple[str, bool | None]]:
    """True for a total, False for what may be one, and None for what is not."""
    labels, figures = list(line), np.array(list(line.values()))
    is_called = np.array([bool(_MENTIONS_TOTAL.search(label)) for label in labels])
    plain = np.where(is_called, 0, figures)
    for place in np.flatnonzero(is_called)[:_MOST_TOTALS]:
        label, total = labels[place], float(figures[place])
        is_only = bool(_ONLY_TOTAL.fullmatch(label))
        allowed = _slack(total, plain, is_only)
        runs_beside = np.concatenate([plain[:place][::-1].cumsum(), plain[place + 1 :].cumsum()])
        adds_some = bool((abs(runs_beside - total) <= allowed).any())
        if not is_called.all() and (abs(plain.sum() - total) <= allowed or (is_only and adds_some)):
            yield label, True
        else:
            yield label, False if is_only or (adds_some and _is_precise(total)) else None
    for place in {0, len(labels) - 1}:  # a margin under another name, such as Bank
        if not is_called[place]:
            total, others = float(figures[place]), np.delete(plain, place)
            is_telling = np.count_nonzero(others) > (1 if _is_precise(total) else 3)
            adds_all = math.isclose(others.sum(), total, rel_tol=1e-9)
            yield labels[place], False if is_telling and adds_all else None


def _totals_of_all(figures: Figures) -> list[Cell]:
    """Find totals that stand in no row or column with the rest, as in a nested mapping."""
    called = set(filter(_MENTIONS_TOTAL.search, set().union(*figures)))
    totals = {cell: figure for cell, figure in figures.items() if not called.isdisjoint(cell)}
    rest = np.array([figure for cell, figure in figures.items() if cell not in totals])
    total = sum(totals.values())
    times = total / (rest.sum() or math.inf)
    if not 0.5 < times < 8:
        return []
    is_only = len(totals) == 1 and any(map(_ONLY_TOTAL.fullmatch, next(iter(totals))))
    is_multiple = abs(total - round(times) * rest.sum()) <= _slack(total, rest, is_only)
    return list(totals) if is_multiple else []


def _slack(total: float, figures: np.ndarray, may_be_coarse: bool) -> float:
    """How far a total may lie from its figures' sum, if either was rounded."""
    shown = figures[figures != 0]
    unit = last_digit(total) if may_be_coarse else min(last_digit(total), 1)
    finest = min([1, *map(last_digit, shown[:20])])
    rounding = (unit + finest * len(shown)) / 2
    most = _ROUNDED if may_be_coarse else _ROUNDED / 10
    return max(_EXACT * abs(total), min(most * abs(total), rounding))


def _is_precise(figure: float) -> bool:
    """Whether it has four digits or more, and so is unlikely to equal a sum by chance."""
    return abs(figure) >= 1000 * last_digit(figure)


def _labels_among_figures(runs: Sequence[Figures]) -> Iterator[Doubt]:
    first, last = (_columns(figures) for figures in (runs[0], runs[-1]))
    if len(first) < 2:
        return
    has_fractions = any(x % 1 for column in first.values() for x in column.values())
    for name in (name for name in first if name in last and not names_amounts(name)):
        old, new = (list(side[name].values()) for side in (first, last))
        are_whole = not any(x % 1 for x in (*old, *new))
        are_years = are_whole and all(1950 <= x <= 2150 for x in (*old, *new))
        is_fixed = len(runs) > 1 and len(old) > 1 and set(old) == set(new)
        # Rows that are only numbered must be told apart by something.
        is_unlabelled = list(first[name]) == [(str(row),) for row in range(len(old))]
        stands_out = len(set(old)) > 1 and (is_unlabelled or (are_whole and has_fractions))
        if may_name_labels(name):
            is_sure = are_years or (is_fixed and (are_whole or is_unlabelled))
            is_odd = is_sure or (stands_out and are_whole)
        else:
            is_sure, is_odd = False, stands_out and (is_fixed or are_years)
        if is_odd and any(old):
            shown = listing((f"{x:.15g}" for x in dict.fromkeys(old)), most=3)
            other = next(other for other in reversed(first) if other != name)
            yield Doubt(
                f"returns {name!r} ({shown}), which looks like labels, and the headline adds it to "
                f"the figures. Move it to the index, or choose the figures with headline = "
                f'{{ sum = "{other}" }}. If it holds amounts, say so in its name, as in '
                f"{name}_loss.",
                is_sure,
            )


def _columns(figures: Figures) -> dict[str, Figures]:
    columns: dict[str, Figures] = defaultdict(dict)
    for cell, figure in figures.items():
        if cell:
            columns[cell[-1]][cell[:-1]] = figure
    return columns


def _figures_among_labels(runs: Sequence[Figures], levels: Sequence[str]) -> Iterator[Doubt]:
    """Whole numbers under a name like loss_year were taken for labels, and so were not added."""
    for place, name in enumerate(levels):
        if not (names_amounts(name) or names_figures_over_a_span(name)):
            continue
        labels = [{cell[place] for cell in figures if place < len(cell)} for figures in runs]
        numbers = [any_number(label) for label in set().union(*labels)]
        if None in numbers or all(1950 <= (number or 0) <= 2150 for number in numbers):
            continue
        if names_figures_over_a_span(name) or labels[0] != labels[-1]:
            yield Doubt(
                f"returns {name!r} as labels, which the headline leaves out, and they look like "
                "figures. If they are, return them as floats. If not, give them another name.",
                is_sure=labels[0] != labels[-1],
            )
