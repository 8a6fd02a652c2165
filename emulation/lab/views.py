"""What `show` gives: the switches' own answers, with names for ids and units in the keys."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from typing import Any, cast

from qosnet.emulation.core.addresses import end_of
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.feature import Run, View
from qosnet.emulation.core.hostnames import host_names, interface_names
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.faults.pauses import Pauses
from qosnet.emulation.features.faults.state import Faults
from qosnet.node.link_model import either
from qosnet.protocols.core.config import SECOND
from qosnet.protocols.core.members import contains, expand
from qosnet.protocols.core.tables import Table, Tables
from qosnet.protocols.registry import BUILT_IN
from qosnet.topologies.describing import link_json
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_BUILT_IN = {protocol.name for protocol in BUILT_IN}


class _Impatient:
    """A run whose `ask` leaves out the switches that do not answer."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    async def ask(self, topic: str, node: int | None = None) -> dict[int, Any]:
        run = self._run
        if node is None:
            return await run.backend.ask_those_awake(run.live_nodes(), topic)
        if not run.alive(node):
            return await run.ask(topic, node)  # which words the error
        if answers := await run.backend.ask_those_awake([node], topic):
            return answers
        run.backend.check_ready(node)
        raise EmulationError(f"switch {quoted(run.topology.nodes[node].name)} does not answer")


class Views:
    """Each view takes the node that was asked about, or None for all. Features add `views`."""

    def __init__(self, run: Run, views: Mapping[str, View]) -> None:
        self._views = views
        self._run = cast(Run, _Impatient(run))
        self._topology = run.topology
        self._names = [node.name for node in run.topology.nodes]

    async def show(self, topic: str, node: str | None) -> list[Row]:
        views: dict[str, Callable[[int | None], Awaitable[list[Row]]]] = {
            "nodes": self._nodes,
            "links": self._links,
            "neighbors": self._neighbors,
            "routes": self._routes,
            "database": self._database,
            "hierarchy": self._hierarchy,
            **{topic: partial(view, self._run) for topic, view in self._views.items()},
        }
        only = None if node is None else self._topology.node_id(node)
        if topic in views:
            return await views[topic](only)
        running = await self._run.ask("protocols")
        theirs = {name for names in running.values() for name in names} - _BUILT_IN
        if topic not in theirs:
            known = [*views, *sorted(theirs)]
            raise InputError(f"cannot show {quoted(topic)}{suggestion(topic, known)}")
        nodes = [each for each, names in running.items() if topic in names]
        if only in running and only not in nodes:
            raise InputError(f"switch {quoted(self._names[only])} does not run {topic}")
        if only is None:
            answers = await self._run.backend.ask_those_awake(nodes, topic)
        else:
            answers = await self._run.ask(topic, only)
        return [
            {"node": self._names[each]}
            | {f"{topic}.node" if key == "node" else key: value for key, value in row.items()}
            for each, rows in answers.items()
            for row in rows
        ]

    def _across(self, node: int, link: int | None) -> str | None:
        if link is None:
            return None
        ends = self._topology.links[link]
        return self._names[ends.a + ends.b - node]

    async def _nodes(self, only: int | None) -> list[Row]:
        statuses = await self._run.ask("status")
        hosts = host_names(self._topology)
        return [
            {
                "name": self._names[node],
                "kind": self._topology.nodes[node].kind,
                "pid": self._run.backend.pid(node),
                "address": self._run.backend.address(node),
                "host": hosts[node],
                "group": ".".join(self._topology.nodes[node].group),
                "state": self._state(node, node in statuses),
                "neighbors": len(statuses[node].adjacent) if node in statuses else 0,
            }
            for node in (range(len(hosts)) if only is None else [only])
        ]

    def _state(self, node: int, answers: bool) -> str:
        if node in self._run.tracker(Pauses).until:
            return "paused"
        return "up" if answers else "silent" if self._run.alive(node) else "failed"

    async def _links(self, only: int | None) -> list[Row]:
        statuses, faults = await self._run.ask("status"), self._run.tracker(Faults)
        rows = []
        interfaces = interface_names(self._topology)
        for number, link in enumerate(self._topology.links):
            impairment, ends = faults.condition(number).ends[0], (link.a, link.b)
            there, back = link.ends()
            is_up = all(end in statuses and number in statuses[end].adjacent for end in ends)
            rows.append(
                {
                    "id": number,
                    "endpoints": [self._names[end] for end in ends],
                    "state": "up" if is_up else "down",
                    "fault": self._fault(number),
                    "interfaces": list(interfaces[number]),
                    **link_json(link),
                    "reserved_bps": [0, 0],
                    "background_bps": [0, 0],
                    "loss": either(there.loss, impairment.loss),
                    "reverse_loss": either(back.loss, impairment.loss),
                    "duplicate": impairment.duplicate,
                    "jitter_s": (there.jitter_ns + impairment.jitter) / SECOND,
                    "reverse_jitter_s": (back.jitter_ns + impairment.jitter) / SECOND,
                }
            )
        for node, ledger in (await self._run.ask("ledger")).items():
            for held in ledger:
                key = "background_bps" if held.kind == "background" else "reserved_bps"
                rates: Any = rows[held.port][key]
                rates[end_of(self._topology.links[held.port], node)] += held.rate
        links = self._topology.links
        return [
            row for row, link in zip(rows, links, strict=True) if only in (None, link.a, link.b)
        ]

    def _fault(self, link: int) -> str | None:
        faults, ends = self._run.tracker(Faults), self._topology.links[link]
        failure = faults.failed_links.get(link)
        if failure is None:
            return (
                "node" if ends.a in faults.failed_nodes or ends.b in faults.failed_nodes else None
            )
        if not failure.carrier:
            return "cut"
        return "silent" if all(end.blocked for end in failure.ends) else "oneway"

    async def _neighbors(self, only: int | None) -> list[Row]:
        return [
            {
                "node": self._names[node],
                "link": port["port"],
                "neighbor": port["name"],
                "group": port["group"],
                "state": port["state"],
                "silent_for_s": None if port["silent_for"] is None else port["silent_for"] / SECOND,
            }
            for node, ports in (await self._run.ask("neighbors", only)).items()
            for port in ports
        ]

    async def _routes(self, only: int | None) -> list[Row]:
        return [
            row
            for node, tables in (await self._run.ask("tables", only)).items()
            for in_link in (None, *sorted({*tables.best_effort.by_port, *tables.premium.by_port}))
            for row in self._route_rows(node, tables, in_link)
        ]

    def _route_rows(self, node: int, tables: Tables, in_link: int | None) -> Iterator[Row]:
        both = (tables.best_effort, tables.premium)
        known = {each for table in both for each in _known(table, in_link)}
        for destination in sorted(known - {node}):
            links = [table.lookup(destination, in_link) for table in both]
            spares = [(t.alternates or Table()).lookup(destination, in_link) for t in both]
            yield {
                "node": self._names[node],
                "destination": self._names[destination],
                "best_effort": self._across(node, links[0]),
                "best_effort_link": links[0],
                "premium": self._across(node, links[1]),
                "premium_link": links[1],
                "best_effort_alternate": self._across(node, spares[0]),
                "premium_alternate": self._across(node, spares[1]),
                "from": self._across(node, in_link),
                "in_link": in_link,
                "group": _group_of(tables.best_effort, destination),
            }

    async def _ask_switch(self, topic: str, only: int | None) -> dict[int, Any]:
        """A host goes by what its first live switch holds."""
        if only is not None and self._run.alive(only):
            switches = (switch for _, switch in self._topology.uplinks(only))
            only = next(filter(self._run.alive, switches), only)
        return await self._run.ask(topic, only)

    async def _database(self, only: int | None) -> list[Row]:
        rows = []
        for node, entries in (await self._ask_switch("database", only)).items():
            labels = {(entry["scope"], entry["origin"]): entry["name"] for entry in entries}
            rows += [self._advertisement(node, entry, labels) for entry in entries]
        return rows

    def _advertisement(self, node: int, entry: Row, labels: dict[tuple[str, int], str]) -> Row:
        scope = entry["scope"].split(".")
        return {
            "node": self._names[node],
            "scope": entry["scope"],
            "name": entry["name"],
            "kind": entry["kind"],
            "origin": self._names[entry["origin"]],
            "sequence": entry["sequence"],
            "age_s": entry["age"] / SECOND,
            "reachable": entry["reachable"],
            "free_buffer_bytes": entry["buffer"],
            "links": [
                {
                    "link": link["link"],
                    "neighbor": link["host"]
                    or labels.get((".".join(scope[: link["depth"]]), link["peer"])),
                    "capacity_bps": link["capacity"],
                    "residual_bps": link["residual"],
                    "delay_s": link["delay"] / SECOND,
                    "weight": link["weight"],
                }
                for link in entry["links"]
            ],
        }

    async def _hierarchy(self, only: int | None) -> list[Row]:
        """Switches that see a group alike share a row, so a split group has two."""
        rows: dict[object, Row] = {}
        for node, levels in (await self._ask_switch("hierarchy", only)).items():
            for level in levels:
                leader = None if level["leader"] is None else self._names[level["leader"]]
                row = level | {"leader": leader, "seen_by": []}
                key = (level["group"], leader, *level["children"])
                rows.setdefault(key, row)["seen_by"].append(self._names[node])
        return sorted(rows.values(), key=lambda row: row["group"].split("."))


def _known(table: Table, in_link: int | None) -> Iterator[int]:
    if in_link in table.by_port:
        yield from table.by_port[in_link]
        return
    yield from table.nodes
    for route in table.groups:
        yield from expand(route.members)


def _group_of(table: Table, destination: int) -> str | None:
    """The other peer group whose one route serves this destination."""
    routes = () if destination in table.nodes else table.groups
    return next((".".join(r.group) for r in routes if contains(r.members, destination)), None)
