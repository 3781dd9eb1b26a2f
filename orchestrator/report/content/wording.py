"""The sentences of a report, in words that need no game theory."""

from ....errors import listing
from ....estimators.methods import rule_named
from ...audit.record import Attribution, Record
from ...study.changes import number_text
from .figures import Figures
from .statement import Column, drivers
from .text import in_sentence

ROUNDING = "Each figure is rounded on its own, so figures may not sum to their totals."
_MISSED = "The tolerance was not met."


def rule_line(attribution: Attribution, most_steps: int = 30) -> str:
    line = rule_named(attribution.rule).summary
    if attribution.rule == "walk":
        order = [row.name for row in attribution.inputs if row.changed]
        line += f": {listing(order, most_steps)}" if order else ""
    if attribution.sampled:
        line += f", estimated from {attribution.runs_needed:,} runs"
    return line + "."


def explanation(attribution: Attribution, figures: Figures) -> str:
    """The rule in full, with all that the method had to say."""
    rule = f"The figures are {rule_line(attribution, len(attribution.inputs))}"
    return " ".join([rule, rule_named(attribution.rule).detail, *remarks(attribution, figures)])


def remarks(attribution: Attribution, figures: Figures) -> list[str]:
    """The cautions and the method's own notes, which may already say why a tolerance was missed."""
    explained = any("tolerance" in note for note in attribution.notes)
    own = [each for each in cautions(attribution, figures) if each != _MISSED or not explained]
    return own + attribution.notes


def constraints(record: Record) -> list[tuple[str, str]]:
    """Which mixtures of inputs the study ruled out."""
    together, requires = record.structure.together, record.structure.requires
    needs = [f"{name} after {', '.join(needed)}" for name, needed in requires.items()]
    rules = [("Switched as one", [", ".join(names) for names in together]), ("Switched", needs)]
    return [(title, "; ".join(clauses) + ".") for title, clauses in rules if clauses]


def provenance(record: Record) -> list[tuple[str, str]]:
    """Where the figures came from, by title."""
    by_method = ", ".join(f"{each.name} {each.runs_needed:,}" for each in record.attributions)
    facts = [
        ("Headline", str(record.outputs.headline)),
        ("Finished", record.finished[:19].replace("T", " ") + " UTC"),
        ("Runs", f"{record.runs_needed:,} in all ({by_method})"),
    ]
    for stage in record.stages:
        version = f", version {stage.version}" if stage.version else ""
        hosts = listing(f"{host} ({runs:,})" for host, runs in stage.hosts.items())
        made = f"{stage.runs:,} runs in {stage.seconds:,.1f} s" + (f": {hosts}" if hosts else "")
        title = "Forecast" if stage.name == "forecast" else f"Stage {stage.name}"
        facts.append((title, f"{stage.runs_as}{version}, identity {stage.identity[:12]}. {made}"))
    versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
    return [*facts, ("Digest of the runs", record.runs_digest), ("Software", versions)]


def cautions(attribution: Attribution, figures: Figures) -> list[str]:
    """What a reader must know before quoting this method's figures."""
    sentences = []
    if attribution.reference:
        before, after, start = attribution.before[0], attribution.after[0], attribution.reference[0]
        sentences.append(
            f"The contributions start from {figures.amount(start)}, the average of the reference "
            f"runs, so they explain {figures.amount(after - start, signed=True)} and not the gap "
            f"of {figures.amount(after - before, signed=True)} between the two runs."
        )
    if attribution.tolerance_met is False:
        sentences.append(_MISSED)
    return sentences


def tie_out(record: Record, attribution: Attribution, figures: Figures) -> list[str]:
    """How each booked figure compares with the forecast's."""
    sentences = []
    ends = attribution.before[0], attribution.after[0]
    for label, booked, computed in zip(record.labels, record.booked, ends, strict=True):
        if booked is None:
            continue
        if record.structure.accepted:
            found = "That figure was accepted as given: the forecast was not run to confirm it."
        elif computed == booked:
            found = "The forecast reproduced it exactly."
        else:
            difference = number_text(computed - booked, 3).replace("-", figures.minus)
            found = f"The forecast tied out to it, with a difference of {difference} (unscaled)."
        sentences.append(f"{in_sentence(label)} was booked at {figures.amount(booked)}. {found}")
    return sentences


def lead_sentence(record: Record, attribution: Attribution, figures: Figures) -> str:
    """The two figures, the gap and the largest drivers."""
    column = Column(attribution.name, attribution, figures)
    gap = column.gap
    first, second = map(in_sentence, record.labels)
    before, after = figures.amount(column.before), figures.amount(column.after)
    if abs(gap) <= 1e-14 * abs(column.before):  # floating-point noise
        opening = (
            f"The forecast is {after} in both runs ({first} and {second}), so the gap is zero."
        )
    else:
        size = figures.showing(gap).amount(abs(gap))
        opening = (
            f"The forecast {'rose' if gap > 0 else 'fell'} by {size}{_share(gap, column.before)}, "
            f"from {before} ({first}) to {after} ({second})."
        )
    moves = [(node.label, node.row.contribution[0]) for node in drivers(record, attribution)]
    largest = sorted(moves, key=lambda move: -abs(move[1]))[:3]
    named = [
        f"{in_sentence(name)} ({figures.amount(move, signed=True)})"
        for name, move in largest
        if figures.steps(move)
    ]
    if not moves:
        opening += " No input changed."
    elif len(named) == 1:
        opening += f" The largest driver is {named[0]}."
    elif named:
        opening += f" The largest drivers are {', '.join(named[:-1])} and {named[-1]}."
    if (left := column.residual) and figures.steps(left):
        opening += f" A residual of {figures.amount(left, signed=True)} is unexplained."
    return opening


def _share(gap: float, before: float) -> str:
    """The gap as a percentage, where that means something."""
    if before <= 0 or not 1e-5 <= abs(gap) / before < 10 or before + gap < 0:
        return ""
    share = abs(gap) / before
    return f", or {share:.{1 if share >= 0.01 else 2 if share >= 1e-4 else 3}%}"
