"""Reuse runs whose objects differ from today's only in an order that the forecast cannot see.

An object that is filled from a set gets its attributes in another order in every process, and so
another digest. The store remembers the first digest that it saw for each content, whatever its
order, and keys are then made from that one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from ....store import Store
from ....workers.hybrids.arguments import File, Whole
from ....workers.identity.attribute_order import (
    compiled,
    file_that_sees_order,
    package_that_sees_order,
)
from ....workers.identity.callables import InMemoryCode
from ....workers.identity.digest import Digester, digest
from ....workers.identity.digest_code import CodeReader
from ....workers.identity.source.code import Source
from ...study.arguments import LoadedArgument
from ...study.loaded import LoadedStudy
from ...study.spec import title
from ...study.stages import LoadedStage


def with_stored_orders(
    study: LoadedStudy, store: Store, notify: Callable[[str], None]
) -> LoadedStudy:
    if not store.lasting:
        return study
    orders = _Orders(study, store, notify)
    return replace(
        study,
        arguments={name: orders.argument(name, one) for name, one in study.arguments.items()},
        stages={name: orders.stage(name, one) for name, one in study.stages.items()},
    )


class _Orders:
    def __init__(self, study: LoadedStudy, store: Store, notify: Callable[[str], None]) -> None:
        self._study, self._store, self._notify = study, store, notify
        self._told: set[str] = set()

    def argument(self, name: str, loaded: LoadedArgument) -> LoadedArgument:
        if not isinstance(whole := loaded.argument, Whole):
            return loaded
        sides = dict(zip(loaded.digests, (*whole.starts, whole.after), strict=False))
        first = {own: self._first(value, own, f"input {name}") for own, value in sides.items()}
        return replace(loaded, digests=tuple(first.get(own, own) for own in loaded.digests))

    def stage(self, name: str, loaded: LoadedStage) -> LoadedStage:
        own, *rest = loaded.identity_parts
        first = self._first(loaded.stage.code, own, title(name))
        return loaded if first == own else replace(loaded, identity=digest((first, *rest)))

    def _first(self, value: Any, own: bytes, what: str) -> bytes:
        if (content := _digest_in_any_order(value, own)) is None:
            return own
        kind = f"order {content.hex()}"
        if not self._store.documents(kind=kind) and not self._store.read_only:
            self._store.put_document(self._study.spec.name, kind, own)
        oldest = self._store.documents(kind=kind)[-1:]  # Another driver may have been earlier.
        first = self._store.document(oldest[0].id) if oldest else own
        if first != own and self._seen_by:
            if what not in self._told:
                self._told.add(what)
                self._notify(
                    f"The {what} holds attributes or items in another order than when it was first "
                    f"run, and {self._seen_by} could see that order, so those runs are not reused. "
                    "If they come from a set, sort it. A `version` vouches for installed packages."
                )
            return own
        return first

    @cached_property
    def _seen_by(self) -> str | None:
        """Any code of the study may be handed the object, even a method of another input."""
        forecast, codes, modules = self._study.forecast, [], set()
        wholes = [one for one in forecast.arguments.values() if isinstance(one, Whole)]
        values = [value for one in wholes for value in (*one.starts, one.after)]
        values += [code for one in forecast.stages.values() for code in forecast.code_of(one)]
        for value in values:
            if isinstance(value, Source):
                files = value.snapshot.contents
                codes += [compiled(files[name], name) for name in files if name.endswith(".py")]
                modules.add((value.target or "").partition(":")[0])
            elif not isinstance(value, File | pd.DataFrame):
                reader = _reader_of(value)
                codes += reader.codes
                modules |= reader.libraries
        # A version already vouches for what installed libraries do.
        is_vouched = all(stage.version for stage in self._study.stages.values())
        return file_that_sees_order(codes) or (
            None if is_vouched else package_that_sees_order(codes, modules)
        )


def _reader_of(value: Any) -> CodeReader:
    if isinstance(value, InMemoryCode) and value.reader:
        return value.reader
    reader = CodeReader(lenient=True)
    Digester(code=reader).digest(value)
    return reader


def _digest_in_any_order(value: Any, own: bytes) -> bytes | None:
    """A digest that ignores order. None if there is none to ignore, or `own` covers more."""
    if isinstance(value, InMemoryCode):
        return value.digest_in_any_order() if value.digest == own else None
    if isinstance(value, Source | File | pd.DataFrame):
        return None
    reader = CodeReader(any_order=True)
    content = Digester(code=reader).digest(value)
    return content if reader.met_order and digest(value) == own else None
