"""The events `mark`, `unmark` and `share`."""

from typing import Any, Self

from msgspec.structs import replace

from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.feature import Action, Run, need_ip
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.features.diffserv.mark import MarkRequest
from qosnet.emulation.features.diffserv.marks import Marks
from qosnet.emulation.features.diffserv.sharing import SHARING_KEYS, read_sharing
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted, suggestion


class Mark(MarkRequest, frozen=True):
    async def play(self, run: Run, time: int) -> None:
        await run.tracker(Marks).add(self)


class Unmark(Action, frozen=True):
    mark: str

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        value = value.fields("id", required=["id"])["id"] if value.is_mapping else value
        name, known = value.text(), context.ids.get("mark", {})
        if not known.get(name):
            in_force = [key for key, marking in known.items() if marking]
            raise value.error(
                f"no mark in force has the id {quoted(name)}{suggestion(name, in_force)}"
            )
        known[name] = None
        return cls(name)

    def check(self, backend: type[Backend]) -> None:
        need_ip("an `unmark` event", backend)

    async def play(self, run: Run, time: int) -> None:
        await run.tracker(Marks).remove(self.mark)


class Share(Action, frozen=True):
    """What it leaves out stays as it is. `settings` go by the names of `Sharing`'s fields."""

    settings: tuple[tuple[str, Any], ...]

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        if not (settings := read_sharing(value.fields(*SHARING_KEYS))):
            raise value.error(f"give {' or '.join(SHARING_KEYS)}")
        return cls(tuple(settings.items()))

    def check(self, backend: type[Backend]) -> None:
        need_ip("a `share` event", backend)

    async def play(self, run: Run, time: int) -> None:
        await run.backend.share(replace(run.backend.plan.dataplane.sharing, **dict(self.settings)))
        run.tracker(Marks).last_shared = run.clock()
        run.note("share", **dict(self.settings))
