"""Wait out an outage of the database or the object store, and say so."""

from collections.abc import Callable
from typing import TypeVar

from tenacity import (
    RetryCallState,
    Retrying,
    retry_if_exception_type,
    stop_after_delay,
    wait_exponential,
)

from ..errors import StoreError

T = TypeVar("T")
Notify = Callable[[str], None]

LONGEST_WAIT_SECONDS = 6 * 3600.0
REMINDER_SECONDS = 60.0
_PAUSES = wait_exponential(multiplier=0.02, max=2.0)


class Outage(StoreError):
    """Trouble that waiting may cure."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


def wait_out(attempt: Callable[[], T], what: str, seconds: float, notify: Notify) -> T:
    """Try again after each Outage, with growing pauses, for up to `seconds`."""
    told: list[float] = []

    def tell(state: RetryCallState) -> None:
        waited, outage = (
            state.seconds_since_start or 0.0,
            state.outcome and state.outcome.exception(),
        )
        if isinstance(outage, Outage) and (not told or waited - told[-1] >= REMINDER_SECONDS):
            told.append(waited)
            limit = f"{seconds / 3600:g} hours" if seconds > 3600 else f"{seconds:g} s"
            notify(
                f"Waiting for the {what}: {outage.reason}. Nothing is lost; trying again for up "
                f"to {limit}."
            )

    retrying = Retrying(
        retry=retry_if_exception_type(Outage),
        wait=_PAUSES,
        stop=stop_after_delay(seconds),
        before_sleep=tell,
        reraise=True,
    )
    result = retrying(attempt)
    if told:
        notify(f"The {what} is available again.")
    return result
