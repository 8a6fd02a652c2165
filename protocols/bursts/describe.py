"""A switch's bypass tables as rows of plain values. `table` says which one a row is from."""

from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Struct, to_builtins

from qosnet.protocols.bursts.holds import Hold
from qosnet.protocols.bursts.messages import SECONDARY
from qosnet.protocols.bursts.paths import VirtualPaths
from qosnet.protocols.bursts.segments import LocalTables
from qosnet.protocols.core.records import tag_of
from qosnet.protocols.core.units import LinkId, NodeId, Rate

Row = dict[str, Any]


class SegmentRow(Struct, tag_field="table", tag="routing"):
    host: NodeId
    links: list[LinkId]
    via: list[NodeId]
    available: Rate
    preferred_links: list[LinkId]
    preferred_via: list[NodeId]
    preferred_available: Rate


class BurstRow(Struct, tag_field="table", tag="bypass"):
    burst: str
    form: str
    rate: Rate
    in_port: LinkId | None
    port: LinkId | None
    via: list[NodeId]
    vpi: int | None
    vci: int | None


class PathRow(Struct, tag_field="table", tag="paths"):
    virtual_path: str
    in_port: LinkId | None
    in_vpi: int | None
    port: LinkId | None
    vpi: int | None
    role: str
    via: list[NodeId]
    ready: bool


# By `table`, for a view to read the units from.
ROW_TYPES: dict[str, type[Struct]] = {
    tag_of(kind): kind for kind in (SegmentRow, BurstRow, PathRow)
}


def segment_rows(tables: LocalTables) -> Iterator[Row]:
    """The RoutingTable, in the order of the HostTable."""
    for host, segments in sorted(tables.hosts.items()):
        for segment in segments:
            preferred = tables.preferred(segment)
            row = SegmentRow(
                host=host,
                links=list(segment),
                via=list(tables.nodes(segment) or ()),
                available=tables.available(segment),
                preferred_links=list(preferred),
                preferred_via=list(tables.nodes(preferred) or ()),
                preferred_available=tables.available(preferred),
            )
            yield to_builtins(row)


def burst_rows(holds: Iterable[Hold]) -> Iterator[Row]:
    """The BypassTable, with every other reservation. A null entry has no `port`."""
    for hold in holds:
        request = hold.request
        row = BurstRow(
            burst=request.burst,
            form="short" if request.short else "long",
            rate=request.rate,
            in_port=hold.in_port,
            port=None if hold.key is None else hold.port,
            via=list(request.route[request.hop + 1 : request.hop + 3]),
            vpi=request.vpi,
            vci=None if request.vpi is None else request.vci,
        )
        yield to_builtins(row)


def path_rows(paths: VirtualPaths) -> Iterator[Row]:
    """The switching table: a row for each way in and way out. `vpi` is the primary one."""
    for (in_port, in_vpi), crossing in paths.inputs.items():
        way_in = crossing.setup.virtual_path, in_port, in_vpi
        if not crossing.branches:
            yield to_builtins(PathRow(*way_in, port=None, vpi=None, role="end", via=[], ready=True))
        for branch in crossing.branches:
            bypass = branch.bypass
            primary = bypass is None and crossing.setup.onward is None
            row = PathRow(
                *way_in,
                port=branch.port,
                vpi=branch.setup.vpi | (0 if primary else SECONDARY),
                role="primary" if primary else f"bypass {bypass.kind}" if bypass else "bypass",
                via=list(bypass.nodes if bypass else crossing.route[1:2]),
                ready=branch.ready,
            )
            yield to_builtins(row)
