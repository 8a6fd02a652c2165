"""Loads users' protocols, and checks what they declare against each other and the built-in ones."""

import inspect
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from reprlib import repr as short
from typing import Any, NamedTuple

from msgspec import Struct, msgpack

from qosnet.node.plugins.guards import PluginError
from qosnet.node.plugins.loading import load
from qosnet.node.plugins.reference import Reference
from qosnet.protocols import registry
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Message, snake_case, tag_of

_WORD = re.compile(r"[a-z][a-z0-9_]{0,63}")
_OURS = "qosnet"
_HOOKS = (
    *("start", "neighbour_up", "neighbour_down", "receive", "topology_changed"),
    *("call_changed", "admit", "describe"),
)
# Counted beside the messages.
_TAKEN_TYPES = ("ack", "retransmission", "malformed", *map(tag_of, registry.MESSAGES))
# What `show` and the switch answer to already.
_TAKEN_NAMES = (
    *("labs", "nodes", "links", "neighbors", "neighbours", "routes", "traffic"),
    *("status", "protocols", "tables", "ledger", "database", "hierarchy"),
    *(protocol.name for protocol in registry.BUILT_IN),
)


class Extra(NamedTuple):
    label: str  # file.py:Class
    protocol: Protocol


class Declaration(Struct, frozen=True):
    """All that a run needs to know of a user's protocol, without its code."""

    name: str
    messages: tuple[str, ...]
    counters: tuple[str, ...]


def load_extras(texts: Iterable[str]) -> tuple[Extra, ...]:
    """The same class may come twice, as it does with other parameters on other switches."""
    extras = tuple(map(_load_extra, texts))
    names = dict.fromkeys(_TAKEN_NAMES, _OURS)
    types = dict.fromkeys(_TAKEN_TYPES, _OURS)
    for extra in extras:
        label, protocol = extra
        if (owner := names.setdefault(protocol.name, label)) != label:
            problem = f"{owner} uses the name {protocol.name!r} already; give it another `name`"
            raise _error(label, type(protocol), problem)
        own: set[str] = set()
        for kind in protocol.messages:
            tag = tag_of(kind)
            if (owner := types.setdefault(tag, label)) != label or tag in own:
                problem = f"{owner} has a message named {tag!r} already; rename {kind.__name__}"
                raise _error(label, kind, problem)
            own.add(tag)
    return extras


def declaration_of(protocol: Protocol) -> Declaration:
    messages = tuple(map(tag_of, protocol.messages))
    return Declaration(protocol.name, messages, tuple(protocol.counters))


def _load_extra(text: str) -> Extra:
    """Checking a message fixes what its annotations name, so it comes before the file runs anew."""
    reference = Reference.parse(text)
    extra = Extra(reference.label, load(text, Protocol))
    _check(extra)
    _check_methods(extra, Path(reference.file).read_bytes())
    return extra


def _check_methods(extra: Extra, source: bytes) -> None:
    """A misspelt method, such as `neighbor_up`, would never be called."""
    kind = type(extra.protocol)
    if inspect.isfunction(kind.busy):
        raise _error(extra.label, kind.busy, "`busy` needs @property")
    unused = [hook for hook in _HOOKS if getattr(kind, hook) is getattr(Protocol, hook)]
    for name, method in inspect.getmembers_static(kind, inspect.isfunction):
        if name.startswith("_") or hasattr(Protocol, name):
            continue
        meant = get_close_matches(name, unused, n=1, cutoff=0.8)
        is_theirs = method.__module__ == kind.__module__
        if meant and is_theirs and not re.search(rb"[.'\"]%b\b" % name.encode(), source):
            problem = f"nothing calls `{name}`; did you mean `{meant[0]}`?"
            raise _error(extra.label, method, problem)


def _check(extra: Extra) -> None:
    label, protocol = extra
    kind = type(protocol)
    if protocol.name == "":
        protocol.name = snake_case(kind.__name__)
    if not _is_word(protocol.name):
        raise _error(label, kind, _not_a_word("`name`", protocol.name))
    if kind.commands or kind.events:
        raise _error(label, kind, "only built-in protocols have `commands` and `events`")
    for key in ("messages", "counters"):
        if not isinstance(getattr(protocol, key), tuple | list):
            problem = f"`{key}` must be a list, not {short(getattr(protocol, key))}"
            raise _error(label, kind, problem)
    for counter in protocol.counters:
        if not _is_word(counter):
            raise _error(label, kind, _not_a_word("a counter", counter))
    for message in protocol.messages:
        if not (isinstance(message, type) and issubclass(message, Message)):
            problem = f"{short(message)} in `messages` is no subclass of qosnet.protocols.Message"
            raise _error(label, kind, problem)
        if problem := _message_fault(message):
            raise _error(label, message, problem)


def _message_fault(kind: type[Message]) -> str:
    config = kind.__struct_config__
    if config.tag_field != "type" or config.array_like:
        return f"{kind.__name__} must stay a map with a `type`"
    if not _is_word(config.tag):
        return _not_a_word("a message's name", config.tag)
    try:
        msgpack.Decoder(kind)
    except (TypeError, NameError) as error:
        return f"{kind.__name__} cannot go on the wire: {error}"
    return ""


def _is_word(value: object) -> bool:
    return isinstance(value, str) and _WORD.fullmatch(value) is not None


def _not_a_word(what: str, value: object) -> str:
    return f"{what} takes a to z, digits and _, and starts with a letter, unlike {short(value)}"


def _error(label: str, kind: Any, problem: str) -> PluginError:
    """The line is that of the class or method, if the user's file has it."""
    try:
        is_theirs = kind.__module__.startswith("qosnet_plugin")
        where = f" at line {inspect.getsourcelines(kind)[1]}" if is_theirs else ""
    except OSError:
        where = ""
    return PluginError(f"{label} failed to load{where}: {problem}")
