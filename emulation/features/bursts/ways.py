"""Where a burst or a virtual path goes, and the `virtual_path` and `close_path` events."""

from typing import Self

from msgspec import Struct

from qosnet.emulation.core.feature import Action, Run
from qosnet.emulation.core.parsing import ParseContext
from qosnet.protocols.bursts.commands import ClosePath, OpenPath
from qosnet.protocols.bursts.messages import MAX_BYPASSES, MAX_HOPS, Preparation
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted, suggestion

KIND = "virtual path"
_LOADED = 0.5


class Way(Struct, frozen=True):
    """Without a `route`, the switches find one."""

    source: int
    destination: int
    route: tuple[int, ...] = ()
    links: tuple[int, ...] = ()
    virtual_path: str | None = None


def parse_way(
    value: Value, fields: dict[str, Value], context: ParseContext, options: tuple[str, ...]
) -> Way | None:
    """The way that exactly one of the `options` gives; None for a load's `between`."""
    given = [key for key in options if key in fields or (key == "from" and "to" in fields)]
    if len(given) > 1:
        raise value.error(f"give either {given[0]} or {given[1]}, not both")
    if "index" in fields and given != ["route"]:
        raise fields["index"].error("picks among the parallel links of a `route`, so give one")
    if given == ["route"]:
        route, links = context.route(fields["route"], fields.get("index"), MAX_HOPS - 1)
        return Way(route[0], route[-1], route, links)
    if given == ["virtual_path"]:
        path = known_path(fields["virtual_path"], context)
        return Way(path.way.source, path.way.destination, virtual_path=path.id)
    if "from" in fields and "to" in fields:
        return Way(*context.ends(fields["from"], fields["to"]))
    return None


class VirtualPath(Action, frozen=True):
    defaults = {"bypasses": "all"}  # noqa: RUF012

    id: str
    way: Way
    preparation: Preparation

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("id", "route", "index", "from", "to", "bypasses", "load", "per_link")
        way = parse_way(value, fields, context, ("route", "from"))
        if way is None:
            raise value.error("give a `route`, or `from` and `to`")
        which = "all"
        if "bypasses" in fields:
            which = fields["bypasses"].choice(("all", "loaded", "none"))
        least_load = _LOADED if which == "loaded" else 0.0
        if "load" in fields:
            least_load = fields["load"].parse(units.parse_fraction)
            if which != "loaded" or least_load > 1:
                raise fields["load"].error("is a share of up to 100%, for `bypasses: loaded`")
        per_link = fields["per_link"].integer(1, MAX_BYPASSES) if "per_link" in fields else None
        preparation = Preparation(least_load, 0 if which == "none" else per_link)
        path = cls(context.claim(KIND, fields.get("id")), way, preparation)
        context.ids[KIND][path.id] = path
        return path

    async def play(self, run: Run, time: int) -> None:
        way = self.way
        command = OpenPath(self.id, way.destination, way.route, way.links, self.preparation)
        run.command(way.source, command)


class PathClosing(Action, frozen=True):
    path: VirtualPath

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        name = value.fields("id", required=["id"])["id"] if value.is_mapping else value
        return cls(known_path(name, context))

    async def play(self, run: Run, time: int) -> None:
        run.command(self.path.way.source, ClosePath(self.path.id))


def known_path(value: Value, context: ParseContext) -> VirtualPath:
    name, known = value.text(), context.ids.get(KIND, {})
    path = known.get(name)
    if not isinstance(path, VirtualPath):
        raise value.error(
            f"no earlier `virtual_path` event has the id {quoted(name)}{suggestion(name, known)}"
        )
    return path
