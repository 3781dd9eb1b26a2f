"""Which engine recalculates a workbook as LibreOffice does, and how fast?

Needs LibreOffice, and `pip install formualizer` for the engine that was not chosen.
"""

import math
import random
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import formualizer
import ironcalc
import openpyxl
import xlsxwriter
from runbridge.workers.formats.workbooks.engine import Calculator
from runbridge.workers.formats.workbooks.references import Cell
from runbridge.workers.formats.workbooks.saved import SavedWorkbook

FORMULAS = """
SUMPRODUCT(D!B1:B9,D!C1:C9) | SUMPRODUCT((D!A1:A9="B")*D!B1:B9) | SUMPRODUCT(--(D!B1:B9>300))
SUMIF(D!A:A,"b",D!B:B) | SUMIFS(D!B1:B9,D!A1:A9,"<>A",D!C1:C9,">0.02") | SUMIF(D!A1:A9,"?",D!B1:B9)
COUNTIFS(D!B1:B9,">="&D!B3) | AVERAGEIF(D!A1:A9,"C",D!C1:C9) | _xlfn.MAXIFS(D!B1:B9,D!A1:A9,"A")
VLOOKUP("C",D!A1:C9,3,FALSE) | VLOOKUP(450,D!B1:C9,2) | HLOOKUP(100,D!B1:C9,3,FALSE)
INDEX(D!C1:C9,MATCH(450,D!B1:B9,1)) | LOOKUP(450,D!B1:B9,D!C1:C9) | SUM(INDEX(D!B1:C9,0,2))
SUM(D!B1:INDEX(D!B1:B9,4)) | SUM(OFFSET(D!B1,2,0,3,1)) | INDIRECT("D!B"&3) | CHOOSE(2,1,D!B2,3)
IFERROR(1/D!F1,7) | _xlfn.IFNA(MATCH("Z",D!A1:A9,0),-1) | _xlfn.IFS(D!B1>500,1,TRUE,2)
_xlfn.SWITCH(D!A2,"A",1,"B",2,3) | IF(D!F1="",1,2) | IF(D!F1=0,1,2) | IF("a"="A",1,2)
IF(0.1+0.2=0.3,1,2) | IF("1"=1,1,2) | "3"+4 | -2^2 | 2^3^2 | 5%*D!B1 | TRUE+TRUE
ROUND(2.675,2) | ROUND(1.005*1000,0) | ROUND(-2.5,0) | ROUNDUP(0.1+0.2,1) | ROUNDDOWN(4.35*100,0)
MROUND(17,5) | CEILING(4.2,0.5) | FLOOR(4.7,0.5) | MOD(-7,3) | INT(-2.5) | TRUNC(8.97,1)
NPV(0.05,D!B1:B9) | IRR(D!E1:E9) | XNPV(0.05,D!E1:E9,D!D1:D9) | XIRR(D!E1:E9,D!D1:D9)
PMT(0.004,360,-250000) | IPMT(0.004,12,360,-250000) | CUMPRINC(0.004,360,250000,1,12,0)
PV(0.05,10,-100) | FV(0.05,10,-100) | RATE(60,-200,10000) | NPER(0.01,-200,10000) | EFFECT(0.05,12)
_xlfn.NORM.S.DIST(-1.3,TRUE) | _xlfn.NORM.S.INV(0.001) | NORMSDIST(-1.3) | NORMSINV(0.999)
NORMDIST(1,0,2,TRUE) | NORMINV(0.2,1,2) | _xlfn.BETA.INV(0.3,2,5) | EXP(LN(D!B2))+SQRT(D!B3)
STDEV(D!B1:B9) | _xlfn.STDEV.P(D!B1:B9) | MEDIAN(D!B1:B9) | PERCENTILE(D!B1:B9,0.95)
LARGE(D!B1:B9,2) | RANK(300,D!B1:B9) | CORREL(D!B1:B9,D!C1:C9) | SLOPE(D!C1:C9,D!B1:B9)
FORECAST(950,D!C1:C9,D!B1:B9) | SUBTOTAL(9,D!B1:B9) | _xlfn.AGGREGATE(9,6,D!B1:B9)
EOMONTH(D!D1,3) | EDATE(D!D1,13) | YEARFRAC(D!D1,D!D9,1) | YEARFRAC(D!D1,D!D9) | DAYS360(D!D1,D!D9)
DATEDIF(D!D1,D!D9,"m") | DATE(2026,14,1)-D!D1 | YEAR(D!D2)*100+MONTH(D!D2) | NETWORKDAYS(D!D1,D!D2)
VALUE(TEXT(D!D1,"yyyymm")) | LEN(D!C1&"") | VALUE(MID("Q12026",3,4)) | COUNTA(D!A1:F9)
COUNTBLANK(D!F1:F9) | SUMPRODUCT(D!B1:B9/(1+D!C1:C9)^ROW(D!B1:B9)) | SUMPRODUCT(EXP(-D!C1:C9))
SUMPRODUCT(ROUND(D!C1:C9*7,1)) | SUMPRODUCT(SUMIF(D!A1:A9,D!A1:A2,D!B1:B9)) | SUM(Rates)
SUMPRODUCT(ISNUMBER(D!B1:B9)*1) | SUM(Loans[Amount]) | SUM(D:E!B1) | DSUM(E!A1:B3,"Amount",E!A1:A2)
{SUM(IF(D!A1:A9="B",D!B1:B9))} | {SUM(MMULT(TRANSPOSE(D!B1:B9),D!C1:C9))} | {PRODUCT(1-D!C1:C9)}
{MAX(IF(D!C1:C9<0.05,D!B1:B9))} | {INDEX(D!B1:B9,MATCH(1,(D!A1:A9="C")*(D!B1:B9>300),0))}
"""
LOANS, RUNS = 2000, 20


def recalculated(path: Path) -> Path:
    """A copy that LibreOffice has calculated and saved."""
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    words = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir"]
    subprocess.run([*words, path.parent / "saved", path], check=True, capture_output=True)
    return path.parent / "saved" / path.name


def write_book(path: Path, formulas: list[str], loans: int) -> None:
    with xlsxwriter.Workbook(path) as book:
        out, data, listed, tape = map(book.add_worksheet, ("Out", "D", "E", "Tape"))
        day = book.add_format({"num_format": "yyyy-mm-dd"})
        for row in range(9):
            data.write_row(row, 0, ["ABC"[row % 3], 100 * (row + 1), 0.011 * (row + 1) ** 0.9])
            data.write(row, 3, 46022 + 91 * row, day)
            data.write(row, 4, 150 if row else -1000)
        columns = [{"header": "Pool"}, {"header": "Amount"}]
        listed.add_table(
            "A1:B3", {"name": "Loans", "columns": columns, "data": [["x", 5], ["y", 8]]}
        )
        book.define_name("Rates", "=D!$C$1:$C$9")
        draw = random.Random(0)
        for n in range(1, loans + 1):
            tape.write_row(n - 1, 0, [draw.choice("ABC"), draw.uniform(1e3, 1e5), draw.random()])
            tape.write_formula(n - 1, 3, f"=VLOOKUP(A{n},D!$A$1:$C$9,3,FALSE)", None, "")
            tape.write_formula(n - 1, 4, f"=B{n}*(1-(1-D{n})^(5*C{n}))*D!$C$9", None, "")
        for row, text in enumerate(formulas):
            out.write_formula(row, 0, text.replace("{", "{=") if "{" in text else text, None, "")


def with_ironcalc(path: Path) -> tuple[Callable[[float], None], Callable[[int], Any]]:
    calculator = Calculator.open(SavedWorkbook(path.name, path.read_bytes()))
    calculator.calculate()

    def change(value: float) -> None:
        calculator.enter({Cell("D", 9, 3): value})
        calculator.calculate()

    return change, lambda row: calculator.value(Cell("Out", row, 1))


def with_formualizer(path: Path) -> tuple[Callable[[float], None], Callable[[int], Any]]:
    book = formualizer.load_workbook(str(path))
    book.set_temporal_egress("serial")
    return lambda v: book.set_value("D", 9, 3, v), lambda row: book.evaluate_cell("Out", row, 1)


def main(folder: Path) -> None:
    formulas = [one for line in FORMULAS.strip().splitlines() for one in line.split(" | ")]
    write_book(folder / "formulas.xlsx", formulas, 0)
    write_book(folder / "loans.xlsx", ["SUM(Tape!E:E)"], LOANS)
    saved = recalculated(folder / "formulas.xlsx")
    started = time.perf_counter()
    loans = recalculated(folder / "loans.xlsx")
    print(f"LibreOffice: {time.perf_counter() - started:.1f} s a run")
    expected = ironcalc.load_from_xlsx(str(saved))  # not evaluated, so these are as saved
    total = openpyxl.load_workbook(loans, data_only=True)["Out"]["A1"].value
    for engine in (with_ironcalc, with_formualizer):
        _, read = engine(folder / "formulas.xlsx")
        refused, wrong = [], []
        for row, formula in enumerate(formulas, 1):
            found, right = read(row), expected.get_cell_value(0, row, 1)
            if not isinstance(found, int | float):
                refused.append(formula)
            elif not math.isclose(found, right, rel_tol=1e-9):
                wrong.append(f"{formula}: {found} for {right}")
        change, read = engine(loans)
        error = abs(read(1) / total - 1)
        started = time.process_time()
        for run in range(RUNS):
            change(run / 100)
            read(1)
        each = (time.process_time() - started) / RUNS
        print(f"\n{engine.__name__}: {each * 1000:.0f} ms a run, off by {error:.0e}")
        print(f"Of {len(formulas)} formulas, no number for {refused}\nand another for {wrong}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
