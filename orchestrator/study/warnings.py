"""Doubts that do not stop a study, and that every reader of its result must see."""

from collections.abc import Callable


class Warnings:
    """Call it with a sentence, which is shown at once and kept for the record.

    Loading repeats its warnings each time. One that only a run can find goes through
    `Session.warn_about`, which stores it for the day when that run is reused.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self.given: list[str] = []

    def __call__(self, warning: str) -> None:
        warning = warning.encode(errors="backslashreplace").decode()  # JSON has no lone surrogates
        if warning not in self.given:
            self.given.append(warning)
            self._notify(warning)
