"""The settings that a study may write beside a table's path."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator


def _listed(given: Any) -> Any:
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _spellings(given: Any) -> list[str]:
    """-999 may be written without quotes, and one spelling without brackets."""
    items = _listed(given)
    if not all(type(item) in (str, int, float) for item in items):
        raise ValueError('give a list such as ["n/a"], or one for each column: { fico = ["9999"] }')
    return list(map(str, items))


def _wanted(given: Any) -> list[Any]:
    items = _listed(given)
    if not items or not all(isinstance(i, str | int | float | datetime.date) for i in items):
        raise ValueError('give a value or a list of them, such as { scenario = "Baseline" }')
    return items


def _row_numbers(given: Any) -> Any:
    if isinstance(given, int):  # to pandas, 3 means the first three
        raise ValueError("list the rows by their numbers, such as [2, 5]")
    return given


RowNumbers = Annotated[tuple[Annotated[int, Field(ge=1)], ...], BeforeValidator(_row_numbers)]
Spellings = tuple[str, ...]
Wanted = Annotated[tuple[Any, ...], BeforeValidator(_wanted)]


class TableOptions(BaseModel):
    """Each decides what a file may leave open. Rows count from 1, as a spreadsheet shows them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    member: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = Field(default=None, ge=1)
    names: tuple[str, ...] | None = Field(default=None, min_length=1)
    last_row: int | None = Field(default=None, ge=1)
    skip_rows: RowNumbers | None = None
    keep_rows: RowNumbers | None = None
    where: dict[str, Wanted] = {}
    transpose: bool = False
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    types: dict[str, Literal["text", "number", "date", "excel_date", "sas_date"]] = {}
    missing: Spellings | dict[str, Spellings] | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    earliest_year: int = Field(default=1969, ge=1800, le=2100)

    def missing_in(self, column: str) -> Spellings | None:
        return self.missing.get(column) if isinstance(self.missing, dict) else self.missing

    @field_validator("missing", mode="before")
    @classmethod
    def _as_spellings(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {column: _spellings(spellings) for column, spellings in given.items()}
        return None if given is None else _spellings(given)

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError("name a text encoding, such as utf-8, utf-16 or cp1252") from None
        return encoding

    @field_validator("delimiter")
    @classmethod
    def _is_one_character(cls, mark: str | None) -> str | None:
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise ValueError('give one character, such as ";" or "\\t"')
        return mark
