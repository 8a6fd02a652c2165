"""A plug-in's parameters, which are its annotated class attributes."""

import dis
import sys
from collections.abc import Callable
from inspect import get_annotations, signature
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from qosnet.node.plugins.guards import PluginError
from qosnet.node.plugins.reference import Reference

_PLAIN: dict[type, Callable[[str], object]] = {
    bool: lambda text: bool(("false", "true").index(text.lower())),
    int: int,
    float: float,
    str: str,
}


class Parameter(NamedTuple):
    annotation: Any
    plain: type  # the annotation without its unit
    required: bool


# A parameter's value from its text, or ValueError.
Reader = Callable[[Parameter, str], object]


def read_plain(parameter: Parameter, text: str) -> object:
    """A switch reads no units: it is told nanoseconds, bit/s and bytes."""
    try:
        return _PLAIN[parameter.plain](text)
    except ValueError:
        raise ValueError(f"{text!r} is no {parameter.plain.__name__}") from None


def values_for(kind: type, base: type, reference: Reference, read: Reader) -> dict[str, object]:
    """The values that the reference gives, checked against what the class declares."""
    declared = _declared(kind, base)
    known = (
        f"its parameters are {', '.join(declared)}"
        if declared
        else "it declares none; declare one in the class, like `kept: float = 0.2`"
    )
    values = {}
    by_folded = {name.casefold(): name for name in declared}
    for typed, text in reference.parameters.items():
        name = typed if typed in declared else by_folded.get(typed.casefold())
        if name is None:
            raise PluginError(f"{reference.label} has no parameter {typed!r}: {known}")
        if name in values:
            raise PluginError(f"the parameter {name!r} is given twice; keep one")
        try:
            values[name] = read(declared[name], text)
        except ValueError as error:
            raise PluginError(f"{reference.label}, parameter {name}: {error}") from None
    for name, parameter in declared.items():
        if parameter.required and name not in values:
            raise PluginError(
                f"{reference.label} needs a value for {name!r}, as in"
                f" {reference.name},{name}=VALUE: {known}"
            )
    return values


def _declared(kind: type, base: type) -> dict[str, Parameter]:
    """An attribute is no parameter if it is private, of another type, or the base class's."""
    taken = {*dir(base), *get_annotations(base), *signature(base).parameters}
    declared = {}
    for owner in reversed(kind.__mro__):
        if owner in base.__mro__:
            continue
        for name, written in get_annotations(owner).items():
            annotation = _evaluated(written, owner)
            plain = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
            if any(plain is one for one in _PLAIN) and name not in taken and name[0] != "_":
                required = not hasattr(kind, name) and not _assigns(kind, name)
                declared[name] = Parameter(annotation, plain, required)
    return declared


def _evaluated(annotation: Any, owner: type) -> Any:
    """`int | None` counts as `int`."""
    if isinstance(annotation, str):
        try:
            annotation = eval(annotation, vars(sys.modules[owner.__module__]))
        except Exception:
            return None  # it names something that only a type checker imports
    if get_origin(annotation) in (Union, UnionType):
        options = [option for option in get_args(annotation) if option is not NoneType]
        return options[0] if len(options) == 1 else None
    return annotation


def _assigns(kind: type, name: str) -> bool:
    """`count: int` declares state, and needs no value, if a method sets `self.count`."""
    return any(
        (step.opname, step.argval) == ("STORE_ATTR", name)
        for owner in kind.__mro__
        for method in vars(owner).values()
        if hasattr(method, "__code__")
        for step in dis.get_instructions(method.__code__)
    )
