"""What calls add, and their topic of `qosnet show`."""

from collections.abc import Sequence
from typing import Any

from qosnet.emulation.core.feature import Feature, Run
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.actions import Call, Release
from qosnet.emulation.features.calls.modifications import Modifications, Modify
from qosnet.emulation.features.calls.placements import Placements
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.calls.unused import UnusedCalls
from qosnet.emulation.features.calls.workload import CallWorkload
from qosnet.emulation.results.calls import PROTECTION_COLUMNS
from qosnet.protocols.calls.messages import ANY_PORT


async def show_calls(run: Run, only: int | None) -> list[Row]:
    """Each call is followed from its source, by what every switch on the way holds."""
    legs: dict[tuple[Any, ...], Row] = {
        (node, leg["call"], leg["attempt"], leg["is_reply"], leg["in_port"]): leg
        for node, held in (await run.ask("calls")).items()
        for leg in held
        if not leg["protects"]
    }

    def follow(node: int, *way: Any) -> tuple[list[int], list[int]]:
        links: list[int] = []
        path, leg = [node], legs.get((node, *way, None))
        while leg and leg["port"] is not None and len(links) < len(legs):
            ends = run.topology.links[leg["port"]]
            links.append(leg["port"])
            path.append(ends.a + ends.b - path[-1])
            leg = legs.get((path[-1], *way, links[-1]))
        return path if links else [], links

    book = run.tracker(Calls).book
    names = [node.name for node in run.topology.nodes]
    rows = []
    for (node, call, attempt, is_reply, in_link), first in legs.items():
        if in_link is not None or is_reply:
            continue
        path: Sequence[int]
        links: Sequence[int]
        back: Sequence[int]
        path, links = follow(node, call, attempt, False)
        back, _ = follow(first["destination"], call, attempt, True)
        row = book.row(call) or {}
        row = row if row.get("attempt") == attempt else {}
        if on_backup := book.on_backup(call, attempt):
            (path, links), (back, _) = on_backup
        if only is None or only in path or only in back:
            rows.append(
                {
                    "id": call,
                    "attempt": attempt,
                    "source": names[node],
                    "destination": names[first["destination"]],
                    "state": "on_backup" if on_backup else first["state"],
                    "rate_bps": first["rate"],
                    "port": "any" if first["flow_port"] == ANY_PORT else first["flow_port"],
                    "path": [names[each] for each in path],
                    "links": list(links),
                    "source_port": first["source_port"] or None,
                    "reply_path": [names[each] for each in back],
                    "priority": first["priority"],
                    **{key: row.get(key) for key in ("class", "protect", *PROTECTION_COLUMNS)},
                }
            )
    return rows


CALLS = Feature(
    events={"call": Call, "release": Release, "modify": Modify},
    workloads={"calls": CallWorkload},
    trackers=(Calls, Placements, Modifications, UnusedCalls),
    views={"calls": show_calls},
)
