"""What a function in memory does with the names around it, and whether its file still holds it."""

import dis
import functools
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Literal

from .source.imports import IMPORTERS

_LOADS = {
    "LOAD_GLOBAL": "global",
    "LOAD_NAME": "global",
    "LOAD_FROM_DICT_OR_GLOBALS": "global",
    "LOAD_DEREF": "local",
    "LOAD_CLASSDEREF": "local",
    "LOAD_FAST": "local",
    "LOAD_FAST_BORROW": "local",
    "LOAD_FAST_CHECK": "local",
}
_STORES = {"STORE_GLOBAL": "global", "STORE_DEREF": "local"}
_PUSHES = {*_LOADS, "LOAD_CONST", "LOAD_SMALL_INT"}
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_ATTRIBUTE_LISTS = ("__dict__", "__dir__", "__getstate__", "__reduce__", "__reduce_ex__")
_ORDER_BLIND_METHODS = ("get", "pop", "setdefault", "update")


@dataclass(frozen=True, order=True)
class Use:
    """One mention of a name with the attributes after it, such as `config.rates.append`."""

    scope: str
    name: str
    attributes: tuple[str, ...]
    action: Literal["read", "look up", "append", "write"]
    """`append` leaves out the method's own name; `write` is an assignment to it or to an item;
    `look up` takes one item, or tests for one, and so cannot see the order of the items."""


@functools.lru_cache(maxsize=4096)
def uses(code: CodeType) -> frozenset[Use]:
    found: set[Use] = set()
    for inner in nested(code):
        steps = _instructions(inner)
        for index, step in enumerate(steps):
            if step.opname in _STORES and step.argval not in code.co_cellvars:
                found.add(Use(_STORES[step.opname], step.argval, (), "write"))
            elif step.opname in _LOADS:
                found.add(_use(step, steps, index + 1))
    return frozenset(found)


def _use(load: dis.Instruction, steps: list[dis.Instruction], index: int) -> Use:
    names: list[str] = []
    while steps[index].opname in _ATTRIBUTE_LOADS:
        names.append(steps[index].argval)
        index += 1
    action = "read"
    match [step.opname for step in steps[index : index + 3]]:
        case _ if names and names[-1] in ("append", "extend", "add", "put"):
            action, names = "append", names[:-1]
        case ["COPY", "LOAD_ATTR", _]:  # name.attribute += ...
            action, names = "write", [*names, steps[index + 1].argval]
        case [key, "STORE_SUBSCR", *_] | [key, "COPY", "COPY"] if key in _PUSHES:
            action = "write"  # name[key] = ... or += ...
        case _ if names[-1:] == ["get"] or _is_lookup(steps, index):
            action = "look up"
    return Use(_LOADS[load.opname], load.argval, tuple(names), action)


def _is_lookup(steps: list[dis.Instruction], index: int) -> bool:
    """Whether the steps from here are `key in name`, or `name[key]` with a simple key."""
    if steps[index].opname not in _PUSHES:
        return steps[index].opname == "CONTAINS_OP"
    index += 1
    while steps[index].opname == "LOAD_ATTR":
        index += 1
    return steps[index].opname == "BINARY_SUBSCR"


def lists_attributes(code: CodeType) -> bool:
    """Whether it may go through an object's attributes in the order in which they were set."""
    for inner in nested(code):
        for step, following in itertools.pairwise(_instructions(inner)):
            if step.argval == "vars" and _LOADS.get(step.opname) == "global":
                return True
            is_list = isinstance(step.argval, str) and step.argval in _ATTRIBUTE_LISTS
            if is_list and "LOAD" in step.opname and following.argval not in _ORDER_BLIND_METHODS:
                return True
    return False


def imported_names(code: CodeType) -> Iterator[str]:
    """What may be modules that a function imports when it runs. Relative ones start with dots."""
    for inner in nested(code):
        steps = _instructions(inner)
        for index, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                base = "." * steps[index - 2].argval + step.argval
                yield base
                joint = "." if step.argval else ""
                yield from (base + joint + name for name in steps[index - 1].argval or ())
        if IMPORTERS.intersection(inner.co_names):
            yield from (text for text in inner.co_consts if isinstance(text, str))


def imports_by_computed_name(code: CodeType) -> bool:
    for inner in nested(code):
        steps = [step for step in _instructions(inner) if step.opname != "PUSH_NULL"]
        for load, first, second in zip(steps, steps[1:], steps[2:], strict=False):
            if (load.argval, first.argval) == ("sys", "modules"):
                return True
            is_literal = first.opname == "LOAD_CONST" and "CALL" in second.opname
            if load.opname.startswith("LOAD") and str(load.argval) in IMPORTERS and not is_literal:
                return True
    return False


def _instructions(code: CodeType) -> list[dis.Instruction]:
    """From Python 3.13, one instruction may load or store two locals. Here those are two."""
    steps = []
    for step in dis.get_instructions(code):
        if len(halves := re.findall("(?:LOAD|STORE)_FAST", step.opname)) == 2:
            pairs = zip(halves, step.argval, strict=True)
            steps += [step._replace(opname=half, argval=name) for half, name in pairs]
        elif step.opname != "EXTENDED_ARG":
            steps.append(step)
    return steps


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def shape(code: CodeType) -> tuple[object, ...]:
    """All that decides what the code does, and nothing of where it came from."""
    return (
        code.co_code,
        code.co_exceptiontable,
        (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & 0x3EF),
        (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars),
        tuple(shape(it) if isinstance(it, CodeType) else it for it in code.co_consts),
    )


def position_in(source: bytes, code: CodeType) -> tuple[str, int, int] | None:
    """Where the source defines exactly this code: the same answer on every release of Python."""
    return _positions(source).get(code)


@functools.lru_cache(maxsize=256)
def _positions(source: bytes) -> dict[CodeType, tuple[str, int, int]]:
    with warnings.catch_warnings(action="ignore"):
        module = compile(source, "", "exec", dont_inherit=True)
    # Code objects are equal when their instructions, constants, names and lines are.
    positions: dict[CodeType, tuple[str, int, int]] = {}
    on_the_line: Counter[tuple[str, int]] = Counter()
    for code in nested(module):
        place = code.co_name, code.co_firstlineno
        positions[code] = (*place, on_the_line[place])
        on_the_line[place] += 1
    return positions
