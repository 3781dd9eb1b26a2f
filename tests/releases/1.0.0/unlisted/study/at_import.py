from pathlib import Path

BALANCE = float((Path(__file__).parent / "balance.txt").read_text())


def forecast(growth, lgd):
    return BALANCE * (1 + growth) * lgd
