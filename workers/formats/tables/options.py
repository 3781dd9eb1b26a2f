"""The settings that a study may write beside a table's path."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class TableOptions(BaseModel):
    """Each decides what a file may leave open. Rows count from 1, as a spreadsheet shows them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | None = Field(default=None, ge=1)
    last_row: int | None = Field(default=None, ge=1)
    columns: tuple[str, ...] | None = Field(default=None, min_length=1)
    types: dict[str, Literal["text", "number", "date"]] = {}
    missing: tuple[str, ...] | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    earliest_year: int = Field(default=1969, ge=1800, le=2100)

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
