"""Which columns of numbers in a forecast's result label its rows, as far as their names tell."""

import re

from .tables.columns.hints import names_amounts, names_codes, names_times, words_of

# Stored values were labelled by this list, so a word added to it would relabel their figures.
_LABEL = re.compile(
    r"(.*[\W_])?(year|yr|quarter|qtr|pq|month|period|date|horizon|stage|grade|rating|band|bucket|"
    r"vintage|segment|scenario|pool|id|code)",
    re.IGNORECASE,
)
_OVER_A_SPAN = re.compile(
    r".*[\W_](\d+|one|per|this|next|last|prior|first|full|to)[\W_](year|yr|quarter|qtr|month|"
    r"period|date|horizon)",
    re.IGNORECASE,
)
_ATTRIBUTES = "term tenor maturity duration age mob seasoning fico score decile cohort index rank"


def is_label_name(name: str) -> bool:
    """Whether whole numbers under it are taken for labels: year is, and ecl_12_month is not."""
    return bool(_LABEL.fullmatch(name)) and not names_figures_over_a_span(name)


def names_figures_over_a_span(name: str) -> bool:
    return bool(_OVER_A_SPAN.fullmatch(name)) and not _LABEL.fullmatch(words_of(name)[0])


def may_name_labels(name: str) -> bool:
    """Whether numbers under it need a second look before they are added to amounts."""
    if names_amounts(name) or names_figures_over_a_span(name):
        return False
    words = [word for word in words_of(name) if word not in ("in", "years", "months")]
    is_attribute = bool(words) and words[-1] in _ATTRIBUTES.split()  # Term loans are figures
    is_time = names_times(name) and not any(map(str.isdigit, name))  # year_1 heads figures
    return is_label_name(name) or names_codes(name) or is_attribute or is_time
