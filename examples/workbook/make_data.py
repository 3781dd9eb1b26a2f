"""Write a small bank's allowance workbook, as it was saved in two quarters, into data/.

A spreadsheet program saves each formula with its value, so the values are worked out here too.
"""

import random
from dataclasses import dataclass, replace
from pathlib import Path

import xlsxwriter

POOLS = ["Commercial", "Real estate", "Auto", "Cards"]
LAST_ROW = 1000
"""The formulas reach this far, so the list of loans has room to grow."""


@dataclass(frozen=True)
class Quarter:
    title: str
    loans: list[tuple[str, str, float, float]]
    """Each one's number, pool, balance and remaining years."""
    loss_rates: list[float]
    adjustments: list[float]
    unemployment: float
    longest_life: int
    """It is written into the formulas, as such limits often are."""


def quarters(count: int = 400) -> tuple[Quarter, Quarter]:
    draw = random.Random(326)

    def loan(number: int) -> tuple[str, str, float, float]:
        balance = round(draw.lognormvariate(12, 0.8), 2)
        return f"L{number:04}", draw.choice(POOLS), balance, round(draw.uniform(0.5, 9), 2)

    loans = [loan(number) for number in range(count)]
    before = Quarter("2026 Q2", loans, [0.006, 0.002, 0.011, 0.034], [0.001, 0, 0, 0.002], 4.2, 6)
    later = [
        (number, pool, round(balance * 0.97, 2), years - 0.25)
        for number, pool, balance, years in loans
        if draw.random() > 0.04
    ]
    return before, replace(
        before,
        title="2026 Q3",
        loans=later + [loan(count + number) for number in range(count // 8)],
        loss_rates=[0.0065, 0.002, 0.010, 0.036],
        adjustments=[0.001, 0.0015, 0, 0.002],
        unemployment=4.7,
        longest_life=5,
    )


def yearly_rates(quarter: Quarter) -> list[float]:
    outlook = 1 + 0.15 * (quarter.unemployment - 4)
    pairs = zip(quarter.loss_rates, quarter.adjustments, strict=True)
    return [rate * outlook + adjustment for rate, adjustment in pairs]


def losses(quarter: Quarter) -> list[float]:
    rates = dict(zip(POOLS, yearly_rates(quarter), strict=True))
    return [
        balance * (1 - (1 - rates[pool]) ** min(years, quarter.longest_life))
        for _, pool, balance, years in quarter.loans
    ]


def write(quarter: Quarter, path: Path) -> None:
    with xlsxwriter.Workbook(path) as book:
        summary, rates, loans = map(book.add_worksheet, ("Summary", "Rates", "Loans"))
        money, percent = (book.add_format({"num_format": code}) for code in ("#,##0", "0.00%"))
        for sheet in (summary, rates, loans):
            sheet.set_column("A:E", 18)

        rates.write_row("A1", ["Pool", "Loss rate", "Adjustment", "Yearly rate"])
        rates.write_column("A2", POOLS)
        rates.write_column("B2", quarter.loss_rates, percent)
        rates.write_column("C2", quarter.adjustments, percent)
        for row, rate in enumerate(yearly_rates(quarter), 2):
            formula = f"=B{row}*(1+0.15*(Unemployment-4))+C{row}"
            rates.write_formula(f"D{row}", formula, percent, rate)
        rates.write_row("A7", ["Unemployment", quarter.unemployment])
        book.define_name("Unemployment", "=Rates!$B$7")

        loans.write_row("A1", ["Loan", "Pool", "Balance", "Years left", "Expected loss"])
        by_loan = losses(quarter)
        for row, loan in enumerate(quarter.loans, 2):
            loans.write_row(f"A{row}", loan)
        for row in range(2, LAST_ROW + 1):
            rate = f"VLOOKUP(B{row},Rates!$A$2:$D$5,4,FALSE)"
            loss = f"C{row}*(1-(1-{rate})^MIN(D{row},{quarter.longest_life}))"
            value = by_loan[row - 2] if row - 2 < len(by_loan) else 0
            loans.write_formula(f"E{row}", f'=IF(A{row}="",0,{loss})', money, value)

        summary.write("A1", f"Allowance for credit losses, {quarter.title}")
        summary.write_column("A3", [*POOLS, "Total"])
        for row, pool in enumerate(POOLS, 3):
            pairs = zip(quarter.loans, by_loan, strict=True)
            value = sum(loss for loan, loss in pairs if loan[1] == pool)
            summary.write_formula(f"B{row}", f"=SUMIF(Loans!B:B,A{row},Loans!E:E)", money, value)
        summary.write_formula("B7", "=SUM(B3:B6)", money, sum(by_loan))


def main(folder: Path) -> None:
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for quarter, name in zip(quarters(), ("q2", "q3"), strict=True):
        write(quarter, folder / "data" / f"allowance_{name}.xlsx")


if __name__ == "__main__":
    main(Path(__file__).parent)
