"""Order things so that each comes after those that it needs."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from ...errors import StudyError


def needs_first(needs: Mapping[str, Iterable[str]], verb: str, if_cycle: str) -> list[str]:
    """Keep the order given, as far as the needs allow. `if_cycle` is the error, with a {}."""
    sorter = TopologicalSorter(needs)
    try:
        sorter.prepare()
    except CycleError as error:
        raise StudyError(if_cycle.format(f" {verb} ".join(reversed(error.args[1])))) from None
    rank = {name: place for place, name in enumerate(needs)}
    order, ready = [], set()
    while sorter.is_active():
        ready.update(sorter.get_ready())
        order.append(min(ready, key=rank.__getitem__))
        ready.remove(order[-1])
        sorter.done(order[-1])
    return order
