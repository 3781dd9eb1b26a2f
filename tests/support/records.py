"""Audit records written by hand, so that a report's figures are known without any estimator."""

import numpy as np
from runbridge.orchestrator.audit.record import (
    Attribution,
    InputRecord,
    Outputs,
    Record,
    Row,
    StageRecord,
    Units,
)
from runbridge.orchestrator.study.changes import describe_values
from runbridge.orchestrator.study.structure import Input, Structure

MILLIONS = Units(prefix="$", suffix="m", scale=1e6)
RULES = {"exact": "shapley", "permutation": "shapley", "integrated_gradients": "straight_path"}
RULES |= {"gradient_shap": "expected_gradients"}
HOSTILE = ["=1+1", "<b>", "$a$", "+SUM(A1)", "@cmd", "-2+3", "{=A1}", "<r>&</r>", "{{7*7}}"]
HOSTILE += ["</text></svg><script>alert(1)</script>", "http://localhost/", r"$\frac{$", "007"]


def answer(before, moves, method="exact", *, residual=0.0, half_width=None, ranges=None, **fields):
    """`moves` is by path, such as ("Models", "pd"), or by name. None is an unchanged input."""
    before = np.atleast_1d(np.asarray(before, float))
    paths = {(key,) if isinstance(key, str) else key: move for key, move in moves.items()}

    def row(name, group, members, order_range=None):
        changed = [paths[path] for path in members if paths[path] is not None]
        widths = None if half_width is None else [half_width * bool(changed)] * len(before)
        return Row(
            name=name,
            group=group,
            inputs=tuple(path[-1] for path in members),
            changed=bool(changed),
            contribution=sum(map(np.asarray, changed), np.zeros(len(before))).tolist(),
            standard_error=widths and [width / 2 for width in widths],
            half_width=widths,
            order_range=order_range,
        )

    groups = dict.fromkeys(path[:depth] for path in paths for depth in range(1, len(path)))
    start = np.asarray(fields.get("reference") or before)
    plain = {"name": method, "reference": None, "parts": {}, "interactions": [], "runs_needed": 8}
    plain |= {
        "tolerance": None,
        "tolerance_met": None,
        "convergence": [],
        "notes": [],
        "design": {},
    }
    return Attribution(
        sampled=half_width is not None,
        method=method,
        rule=RULES.get(method, method),
        before=before.tolist(),
        after=(start + row("", (), paths).contribution + residual).tolist(),
        inputs=[row(path[-1], path[:-1], [path], (ranges or {}).get(path[-1])) for path in paths],
        groups=[
            row("/".join(group), group, [p for p in paths if p[:-1][: len(group)] == group])
            for group in groups
        ],
        **plain | fields,
    )


def record_of(*answers, **fields):
    rows = answers[0].inputs
    inputs = [Input(name=row.name, group=row.group, changed=row.changed) for row in rows]
    stage = {"name": "forecast", "runs_as": "model.py:forecast", "version": None, "runs": 8}
    stage |= {"identity": "c0de" * 16, "files": {}, "seconds": 1.5, "hosts": {"node-1": 8}}
    plain = {
        "study": "test",
        "labels": ("Last year", "This year"),
        "units": Units(),
        "finished": "2026-03-31T12:00:00+00:00",
        "specification": {},
        "versions": {"runbridge": "1.0.0"},
        "booked": (None, None),
        "structure": Structure(inputs=inputs, parts={}, methods={a.name: {} for a in answers}),
        "inputs": [
            InputRecord(
                name=row.name,
                group=row.group,
                changed=row.changed,
                digests=("ab" * 32, "cd" * 32),
                change=describe_values(0.02, 0.03 if row.changed else 0.02),
            )
            for row in rows
        ],
        "stages": [StageRecord(**stage)],
        "outputs": Outputs(headline="forecast", cells=[], levels=[], in_headline=[]),
        "runs_needed": 8,
        "runs_digest": "ef" * 32,
    }
    return Record(attributions=list(answers), **plain | fields)


MOVES = {
    ("Portfolio", "balances"): 12_340_000.25,
    ("Portfolio", "ratings"): -3_140_000.5,
    ("Portfolio", "other"): None,
    ("Models", "Credit", "pd"): 7_740_000.0,
    ("Models", "Credit", "lgd"): 1_240_000.0,
    ("Models", "prepayment"): -540_000.0,
    "overlay": -15_000_000.0,
}


def scaled(factor):
    return {key: move and move * factor for key, move in MOVES.items()}


def full():
    """With something for every section."""
    cells = [(segment, f"Q{n}") for segment in ("Cards", "Mortgages") for n in (1, 2, 3)]
    shares = np.array([1, 0.1, 0.15, 0.2, 0.05, 0.2, 0.3])
    by_cell = {key: move and move * shares for key, move in MOVES.items()}
    shifted = by_cell | {
        ("Portfolio", "balances"): 14_340_000.25 * shares,
        "overlay": -17e6 * shares,
    }
    return record_of(
        answer(287e6 * shares, shifted, "walk"),
        answer(
            287e6 * shares,
            by_cell,
            ranges={"balances": (9e6, 16e6), "overlay": (-17.5e6, -13e6), "ratings": (-7e6, 1e6)},
            interactions=[("balances", "pd", 4.2e6), ("overlay", "lgd", -1.1e6)],
            parts={
                "retail": {"balances": 12_340_000.25, "pd": 7.74e6, "overlay": -5e6},
                "wholesale": {"ratings": -3_140_000.5, "lgd": 1.24e6, "prepayment": -0.54e6}
                | {"overlay": -10e6},
            },
        ),
        answer(
            287e6 * shares,
            by_cell,
            "permutation",
            half_width=4e5,
            convergence=[(12, 3e6), (24, 1.1e6), (48, 4e5)],
            tolerance=3e5,
            tolerance_met=False,
            notes=["Raise the budget."],
        ),
        units=MILLIONS.model_copy(update={"decimals": 1}),
        booked=(287e6, None),
        outputs=Outputs(
            headline="total", cells=cells, levels=["segment", "quarter"], in_headline=[*range(6)]
        ),
    )


def hard_cases():
    sizes = np.random.default_rng(0).normal(size=60) * 1e6
    long = "Commercial real estate probability of default recalibration for the {} portfolio"
    foreign = [
        "住宅ローン残高",
        "宏观经济情景：失业率",
        "Ставка дисконтирования",
        "معدل النمو",
        "신용등급",
    ]
    foreign += [long.format("eastern"), long.format("western"), "x" * 90]
    ratios = Outputs(headline="loss", cells=[("loss",), ("ratio",)], levels=[], in_headline=[0])
    points = Units(suffix=" bp", scale=1e-4)
    return {
        "full": full(),
        "tiny_gap": record_of(answer(287e6, scaled(287_000 / 2_639_999.75)), units=MILLIONS),
        "negative": record_of(answer(-287e6, MOVES), units=MILLIONS),
        "crossing_zero": record_of(answer(-1e6, MOVES), units=MILLIONS),
        "zero_gap": record_of(answer(100, {"up": 5, "down": -5})),
        "nothing_changed": record_of(answer(0, {"rate": None})),
        "sixty": record_of(answer(287e6, {f"input_{n}": x for n, x in enumerate(sizes)})),
        "names": record_of(answer(287e6, dict(zip(foreign, sizes, strict=False))), units=MILLIONS),
        "hostile": record_of(
            answer(10, {(HOSTILE[n], name): n + 1 for n, name in enumerate(HOSTILE[::-1])}),
            study="=2+2",
            labels=("<i>", "=A1"),
            units=Units(prefix="$", suffix='"$<u>!A1'),
        ),
        "basis_points": record_of(answer(0.0312, scaled(1e-10)), units=points),
        "gradients": record_of(
            answer(287e6, MOVES, "gradient_shap", half_width=5e5, reference=[280e6], residual=9e6),
            answer(287e6, MOVES, "integrated_gradients", residual=2e6),
            units=MILLIONS,
        ),
        "ratios": record_of(
            answer([287e6, 287e6, 0.031], {"pd": [4e6, 4e6, 4e-4], "book": [2e6, 2e6, -1e-4]}),
            units=MILLIONS,
            outputs=ratios,
        ),
    }


def wordy_cases():
    """With more labels, notes and warnings than a first page holds."""
    words = "The second line of defence challenged this change in March, and Risk approved it. "
    sizes = np.random.default_rng(1).normal(size=40) * 1e6
    cases = {}
    for name, count, groups, length, warnings in [
        ("noted", 12, 0, 1, 1),
        ("long_notes", 40, 5, 20, 2),
        ("warned", 40, 0, 2, 30),
    ]:
        moves = {
            (*[f"Portfolio {n % (groups or 1)}"] * bool(groups), f"x{n}"): sizes[n]
            for n in range(count)
        }
        said = {
            f"x{n}": {"label": f"{n} {words[: 20 + 5 * length]}", "note": words * length}
            for n in range(count)
        }
        cases[name] = record_of(
            answer(287e6, moves),
            specification={"inputs": said},
            warnings=[f"{n} {words * 3}" for n in range(warnings)],
            booked=(287e6, None),
            units=MILLIONS,
        )
    return cases
