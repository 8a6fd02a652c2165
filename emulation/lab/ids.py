"""The ids and ports of a lab's calls, which are free again once a call is over."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import cast

from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.parsing import LONGEST_ID, ParseContext
from qosnet.emulation.features.calls.actions import Call
from qosnet.emulation.features.calls.placements import Placements
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.errors import InputError, quoted

# Of the events that name a call.
_KEYS = {"call": ("id",), "release": ("id", "call"), "modify": ("id",), "traffic": ("call",)}


class CallIds:
    """It goes by the journal, which must have caught up if `may_clash`."""

    def __init__(self, conductor: Conductor, context: ParseContext) -> None:
        self._conductor = conductor
        self._context = context
        self._placements = conductor.tracker(Placements)
        self._awaited: Counter[str] = Counter()
        self._stored: dict[str, str] = {}

    @contextmanager
    def awaiting(self, name: str) -> Iterator[None]:
        """The id stays taken while a task waits for news of its call."""
        self._awaited[name] += 1
        try:
            yield
        finally:
            self._awaited[name] -= 1
            if not self._awaited[name]:
                del self._awaited[name]

    def may_clash(self, body: object) -> bool:
        fields = _fields(body)
        return "port" in fields or "source_port" in fields or _text(fields.get("id")) in self._taken

    def parse(self, body: object) -> Call:
        """A call that is refused leaves the ids as they were."""
        name, taken = _text(_fields(body).get("id")), self._taken
        placement = self._placements.latest.get(name)
        is_reused = placement is not None and placement.is_over and name not in self._awaited
        earlier = {name: taken.pop(name)} if is_reused else {}
        try:
            call = cast(Call, self._conductor.scenario.parse_action("call", body, self._context))
            try:
                self._check(call)
            except Exception:
                del taken[call.id]
                raise
        except Exception:
            taken.update(earlier)
            raise
        if placement:
            self._stored[name] = self._spare_id(name, placement.serial + 2)
        return call

    def stored(self, kind: str, body: object) -> object:
        """An event for the folder's scenario, where each call needs an id of its own."""
        if kind == "release" and not isinstance(body, Mapping):
            return self._stored.get(str(body), body)
        keys = _KEYS.get(kind, ())
        if not isinstance(body, Mapping) or not keys:
            return body
        return {
            key: self._stored.get(str(item), item) if fold_key(key) in keys else item
            for key, item in body.items()
        }

    @property
    def _taken(self) -> dict[str, object]:
        return self._context.ids.setdefault("call", {})

    def _check(self, call: Call) -> None:
        backend = self._conductor.backend
        call.check(type(backend))
        backend.check_ready(call.source)
        if carrier := next(filter(None, map(self._placements.carrier, call.claims)), None):
            raise InputError(
                f"port: call {quoted(carrier)} carries that traffic already;"
                " release it, or choose another port"
            )

    def _spare_id(self, name: str, use: int) -> str:
        while (spare := f"{name[: LONGEST_ID - len(str(use)) - 1]}~{use}") in self._taken:
            use += 1
        self._taken[spare] = None
        return spare


def _fields(body: object) -> dict[str, Value]:
    return Value(body).fields() if isinstance(body, Mapping) else {}


def _text(value: Value | None) -> str:
    return value.text() if value else ""
