"""Recalculation, by IronCalc. Nothing else knows which engine it is."""

import re
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Self

from ....errors import StudyError
from .libraries import excel_library
from .references import Cell
from .saved import Content, ErrorValue, Formula, SavedWorkbook, Value

_STACK_BYTES = 2**30  # it follows a chain of formulas by recursion; untouched memory is free
_PIECE = re.compile(r""""(?:[^"]|"")*"|'(?:[^']|'')*'|\[[^\]]*\]|SUMPRODUCT\(|.""", re.DOTALL)


class Calculator:
    """One workbook in the engine's memory."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._sheets = {one["name"]: n for n, one in enumerate(model.get_worksheets_properties())}

    @classmethod
    def open(cls, book: SavedWorkbook) -> Self:
        library = excel_library("ironcalc")
        with tempfile.TemporaryDirectory(prefix="runbridge-") as folder, _failing_as(book.source):
            (path := Path(folder, "book.xlsx")).write_bytes(book.content)
            opened = cls(_with_deep_stack(lambda: library.load_from_xlsx(str(path))))
            for cell, content in book.cells.items():
                text = content.text if isinstance(content, Formula) else ""
                if "SUMPRODUCT(" in text and "SINGLE(" not in text and cell not in book.arrays:
                    opened.enter({cell: _with_whole_ranges(opened.formula(cell))})
        return opened

    @classmethod
    def restore(cls, snapshot: bytes) -> Self:
        """Many times quicker than opening the file."""
        return cls(excel_library("ironcalc").load_from_bytes(snapshot))

    def snapshot(self) -> bytes:
        return self._model.to_bytes()

    def formula(self, cell: Cell) -> Formula:
        """The cell's formula in the engine's own spelling, which `enter` takes."""
        return Formula(self._model.get_cell_formula(*self._place(cell)).removeprefix("="))

    def enter(self, contents: Mapping[Cell, Content]) -> None:
        model = self._model
        for cell, content in contents.items():
            place = self._place(cell)
            if content is None:
                model.clear_cell_contents(*place)
            elif isinstance(content, Formula | ErrorValue):
                model.update_cell_with_formula(*place, f"={content.text}")
            elif isinstance(content, bool):
                model.update_cell_with_bool(*place, content)
            elif isinstance(content, str):
                model.update_cell_with_text(*place, content)
            else:
                model.update_cell_with_number(*place, content)

    def calculate(self) -> None:
        with _failing_as("The workbook"):
            _with_deep_stack(self._model.evaluate)

    def value(self, cell: Cell) -> Value:
        value = self._model.get_cell_value(*self._place(cell))
        if isinstance(value, str) and value.startswith("#"):
            kind = self._model.get_cell_type(*self._place(cell))
            return ErrorValue(value) if kind == type(kind).ErrorValue else value
        return value

    def _place(self, cell: Cell) -> tuple[int, int, int]:
        return self._sheets[cell.sheet], cell.row, cell.column


def engine_version() -> str:
    return f"ironcalc {excel_library('ironcalc').__version__}"


@cache
def is_supported(function: str) -> bool:
    """An unknown function gives #NAME?, where a known one misses its arguments."""
    model = excel_library("ironcalc").create("trial")
    model.update_cell_with_formula(0, 1, 1, f"={function}()")
    model.evaluate()
    return model.get_cell_value(0, 1, 1) != "#NAME?"


def _with_whole_ranges(formula: Formula) -> Formula:
    """The engine reads SUMPRODUCT(EXP(A1:A9)) as SUMPRODUCT(EXP(@A1:A9)), which takes one cell."""
    pieces, depth = [], 0
    for piece in _PIECE.findall(formula.text):
        if depth or piece == "SUMPRODUCT(":
            depth += piece.endswith("(") - (piece == ")")
        if not (depth and piece == "@"):
            pieces.append(piece)
    return Formula("".join(pieces))


def _with_deep_stack(work: Callable[[], Any]) -> Any:
    with ThreadPoolExecutor(1) as thread:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            started = thread.submit(work)
        finally:
            threading.stack_size(usual)
        return started.result()


@contextmanager
def _failing_as(source: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise StudyError(
            f"{source} cannot be calculated by {engine_version()} ({error}). Delete the sheets "
            "that the output does not need, or make the runs in Excel, from a run sheet."
        ) from None
