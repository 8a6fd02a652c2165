"""Compares the kernel's traffic control with the requests that were to set it up.

A request and the kernel's account of the same thing share one format, so what is expected is read
from the requests, and follows whatever they ask for.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from qosnet.node.kernel import tc
from qosnet.node.kernel.netlink import Netlink, messages

_PLACES = {
    tc.ROOT: "the root",
    tc.HOOKS_PARENT: "the hooks",
    tc.INGRESS: "ingress",
    tc.EGRESS: "egress",
}


class _Setting(NamedTuple):
    words: str
    program: bytes = b""  # what a filter tests


class Readback:
    """Of one namespace. Its qdiscs are read once, when this is made."""

    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._qdiscs: dict[int, list[tc.Entry]] = {}
        for entry in tc.read_qdiscs(netlink):
            self._qdiscs.setdefault(entry.index, []).append(entry)

    def differences(
        self, index: int, requests: Sequence[bytes], alone: bool = False
    ) -> Iterator[str]:
        """If the requests stand `alone`, any other class or filter of HTB's is a difference."""
        planned = [tc.entry(*message) for request in requests for message in messages(request)]
        held = [*self._qdiscs.get(index, ()), *tc.read_classes(self._netlink, index)]
        for parent in {entry.parent for entry in planned if entry.what == tc.NEW_FILTER}:
            held += tc.read_filters(self._netlink, index, parent)
        wanted, found = _settings(planned), _settings(held)
        for name, setting in wanted.items():
            if name not in found:
                yield f"{name}, {setting.words}, is missing"
            elif found[name].words != setting.words:
                yield f"{name} is {found[name].words}, not {setting.words}"
            elif found[name] != setting:
                yield f"{name} picks other packets"
        if alone:
            of_htb = (e for e in held if e.what == tc.NEW_CLASS or e.parent == tc.HTB)
            yield from (
                f"{name} is not planned" for name in _settings(of_htb) if name not in wanted
            )


def _settings(entries: Iterable[tc.Entry]) -> dict[str, _Setting]:
    return dict(filter(None, (_setting(replace(entry, index=0)) for entry in entries)))


@lru_cache(maxsize=256)  # most links have the same classes and filters
def _setting(entry: tc.Entry) -> tuple[str, _Setting] | None:
    place = _PLACES.get(entry.parent) or _handle(entry.parent)
    if entry.what == tc.NEW_QDISC:
        return f"the qdisc at {place}", _Setting(tc.describe_qdisc(entry))
    if entry.what == tc.NEW_CLASS:
        rate, ceiling, priority = tc.share_of(entry)
        words = f"{8 * rate} bit/s up to {8 * ceiling} at priority {priority}"
        words += f", in turns of {tc.quantum_of(entry)} bytes"
        return f"class {_handle(entry.handle)}", _Setting(words)
    if position := entry.handle & tc.MAX_FILTER:  # the others are u32's own tables
        number, program = tc.choice_of(entry)
        words = entry.kind + (f" into {_handle(number)}" if number else "")
        name = f"filter {position:x} of priority {entry.priority} at {place}"
        return name, _Setting(words, program)
    return None


def _handle(handle: int) -> str:
    """As `tc` prints it."""
    major, minor = divmod(handle, 1 << 16)
    return f"{major:x}:{minor:x}" if minor else f"{major:x}:"
