"""A small loan book, a model in which each loan stands alone, and each loan's exact values."""

import inspect

import numpy as np
import pandas as pd
import runbridge
from folders import write
from oracles import valid_orders

SPLIT = {"balances": ["balance"], "grades": ["grade"]}
OTHERS = {"stress": (1.0, 1.6), "lgd": (0.5, 0.4), "floor": (0.01, 0.03)}
NAMES = ["loans.balances", "loans.grades", "loans.new", "loans.exited", *OTHERS]


def tapes(count=40, seed=0):
    """A tenth exit, a tenth are new and a third are regraded. After comes in another order."""
    random = np.random.default_rng(seed)
    total = count + count // 10
    book = pd.DataFrame(
        {
            "id": [f"L{number:05}" for number in range(total)],
            "region": random.choice(["North", "South", "West"], total),
            "balance": random.lognormal(9, 0.8, total).round(2),
            "grade": random.integers(1, 9, total),
        }
    )
    after = book.assign(
        balance=(book.balance * random.choice([0.8, 0.95, 1.0], total)).round(2),
        grade=book.grade + random.choice([0, 0, 0, 0, 1, 3], total),
    )
    after = after.drop(random.choice(count, count // 10, replace=False))
    return book.iloc[:count], after.sample(frac=1, random_state=seed).reset_index(drop=True)


def losses(loans, stress, lgd, floor):
    chance = np.maximum(0.004 * loans["grade"].to_numpy() ** stress, floor)
    years = np.where(chance > 0.04, 3, 1)
    figures = loans["balance"].to_numpy() * lgd * (1 - (1 - np.minimum(chance, 1)) ** years)
    return pd.Series(figures, pd.Index(loans["id"]))


def with_add_on(loans, stress, lgd, floor):
    """Large loans carry more, by their share of the book."""
    share = (loans["balance"] / loans["balance"].sum()).to_numpy()
    return losses(loans, stress, lgd, floor) * (1 + share)


def study(sides, methods, model=losses, others=OTHERS, forecast=None, groups=None, **fields):
    loans = {"before": {"table": sides[0]}, "after": {"table": sides[1]}, "key": "id"}
    inputs = {"loans": loans | {"split": SPLIT}}
    inputs |= {name: {"before": pair[0], "after": pair[1]} for name, pair in others.items()}
    for name, group in (groups or {}).items():
        inputs[name]["group"] = group
    forecast = {"python": model, "rows": "loans"} | (forecast or {})
    return runbridge.Study(forecast=forecast, inputs=inputs, methods=methods, **fields)


def results(sides, methods, *, store=None, independent=False, **fields):
    fields["forecast"] = {"independent": independent} | fields.get("forecast", {})
    return study(sides, methods, **fields).run(executor="inline", progress=False, store=store)


def every_hybrid(sides, model=losses):
    """Hybrids by loans, built here from the two tables alone. Bits go by NAMES."""
    old, new = (side.set_index("id") for side in sides)
    ids = old.index.union(new.index)
    start, end = old.combine_first(new).loc[ids], new.combine_first(old).loc[ids]
    table, in_old, in_new = [], old.index.get_indexer(ids) >= 0, new.index.get_indexer(ids) >= 0
    for mask in range(2 ** len(NAMES)):
        moved = {c: end[c] for n, part in enumerate(SPLIT.values()) if mask >> n & 1 for c in part}
        present = (in_old | bool(mask & 4)) & (in_new | (not mask & 8))
        others = {name: pair[mask >> n & 1] for n, (name, pair) in enumerate(OTHERS.items(), 4)}
        figures = model(start.assign(**moved)[present].reset_index(), **others)
        table.append(figures.reindex(ids, fill_value=0.0).to_numpy())
    return pd.DataFrame(np.array(table), columns=ids)


def by_brute_force(sides, model=losses, orders=None):
    """Loans by inputs: the average over the orders, or over all."""
    table = every_hybrid(sides, model)
    orders = np.array(valid_orders([0] * len(NAMES)) if orders is None else orders)
    reached = np.cumsum(1 << orders, axis=1)
    weights = np.zeros((len(NAMES), len(table)))
    np.add.at(weights, (orders, reached), 1 / len(orders))
    np.add.at(weights, (orders, reached - (1 << orders)), -1 / len(orders))
    return pd.DataFrame((weights @ table.to_numpy()).T, table.columns, NAMES)


def on_disk(folder, sides, forecast="independent = true", rest="[methods.exact]", **files):
    """The same study as files. `forecast` adds to [forecast], and `rest` comes last."""
    python = "" if "command" in forecast else 'python = "model.py:losses"'
    others = "\n".join(f"{n} = {{ before = {a}, after = {b} }}" for n, (a, b) in OTHERS.items())
    text = f"""
[forecast]
{python}
rows = "loans"
{forecast}
[inputs]
{others}
[inputs.loans]
before = {{ table = "before.csv" }}
after = {{ table = "after.csv" }}
key = "id"
split = {{ balances = ["balance"], grades = ["grade"] }}
{rest}
"""
    tables = {"before.csv": sides[0].to_csv(index=False), "after.csv": sides[1].to_csv(index=False)}
    return write(folder, {"study.toml": text, "model.py": MODEL} | tables | files) / "study.toml"


MODEL = f"import numpy as np\nimport pandas as pd\n\n{inspect.getsource(losses)}"
