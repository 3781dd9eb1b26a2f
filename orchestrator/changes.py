"""What changed in an input, in a form that a report can show."""

from typing import Any

from pydantic import BaseModel


class Change(BaseModel):
    before: str = ""
    after: str = ""


def describe_values(before: Any, after: Any) -> Change:
    return Change(before=str(before)[:80], after=str(after)[:80])


def describe_parts(table: Any) -> dict[str, Change]:
    return {part: Change() for part in table.parts}
