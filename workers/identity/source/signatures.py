"""What a target is called and what it takes, read from its source or from the object."""

import ast
import inspect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ....errors import StudyError, suggestion


@dataclass(frozen=True)
class Parameters:
    names: tuple[str, ...]
    """The parameters that can be passed by keyword."""
    required: tuple[str, ...]
    takes_any: bool
    """Whether there is a `**kwargs`."""


def parameters_of(function: Any) -> Parameters | None:
    try:
        found = inspect.signature(function, follow_wrapped=False).parameters.values()
    except (TypeError, ValueError):
        return None
    single = [it for it in found if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
    return Parameters(
        tuple(it.name for it in single if it.kind != it.POSITIONAL_ONLY),
        tuple(it.name for it in single if it.default is it.empty),
        any(it.kind == it.VAR_KEYWORD for it in found),
    )


def declared_parameters(tree: ast.Module, name: str) -> Parameters | None:
    """Read a function's parameters from source. None unless one plain `def` binds the name."""
    match [node for bound, node in _bindings(tree) if bound in (name, "*")]:
        case [ast.FunctionDef(decorator_list=[], args=found) as node] if node in tree.body:
            positional = [*found.posonlyargs, *found.args]
            required = positional[: len(positional) - len(found.defaults)]
            pairs = zip(found.kwonlyargs, found.kw_defaults, strict=True)
            required += [argument for argument, default in pairs if default is None]
            return Parameters(
                tuple(argument.arg for argument in (*found.args, *found.kwonlyargs)),
                tuple(argument.arg for argument in required),
                found.kwarg is not None,
            )
    return None


def check_defined(tree: ast.Module, name: str, file: str) -> None:
    """Refuse a name that the module certainly lacks."""
    bound = {bound for bound, _ in _bindings(tree)}
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    if not bound & {name, "*", "__getattr__"} and not used & {"globals", "vars", "exec", "setattr"}:
        raise missing_name(name, file, sorted(bound))


def missing_name(name: str, owner: str, known: Sequence[str]) -> StudyError:
    public = [it for it in known if not it.startswith("_")]
    advice = suggestion(name, public) if public else "Define it there."
    return StudyError(f"{owner} has no {name!r}. {advice}")


def _bindings(node: ast.AST) -> Iterator[tuple[str, ast.AST]]:
    """The names that a module binds, each with the node that binds it."""
    for child in ast.iter_child_nodes(node):
        match child:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                yield child.name, child
                for inner in ast.walk(child):
                    if isinstance(inner, ast.Global):
                        yield from ((name, inner) for name in inner.names)
                continue
            case ast.Name(id=name, ctx=ast.Store()) | ast.MatchAs(name=str(name)):
                yield name, child
            case ast.alias():
                yield child.asname or child.name.partition(".")[0], child
        yield from _bindings(child)
