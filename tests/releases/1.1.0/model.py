from pathlib import Path


def by_loan(loans, lgd):
    floor = float(Path("floor.txt").read_text())
    return (loans.balance * loans.pd.clip(lower=floor) * lgd).set_axis(loans.id)


def total(loans, scenario, lgd):
    return (loans.balance * loans.pd).sum() * lgd * scenario.value.prod()


def segments(a, b, c, d, e, f):
    return {"cards": a * b + max(c, 1.5), "homes": c * d * e, "autos": e * f**2}
