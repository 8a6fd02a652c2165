"""What calls add, and their topic of `qosnet show`."""

from qosnet.emulation.core.feature import Feature, Run
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.actions import Call, CallWorkload, Release
from qosnet.emulation.features.calls.placements import Placements
from qosnet.emulation.features.calls.tracker import Calls


async def show_calls(run: Run, only: int | None) -> list[Row]:
    """Each call is followed from its source, by what every switch on the way holds."""
    legs = {
        (node, leg["call"], leg["attempt"], leg["in_port"]): leg
        for node, held in (await run.ask("calls")).items()
        for leg in held
    }
    names = [node.name for node in run.topology.nodes]
    rows = []
    for (node, call, attempt, in_link), first in legs.items():
        if in_link is not None:
            continue
        links: list[int] = []
        path, leg = [node], first
        while leg and leg["port"] is not None and len(links) < len(legs):
            ends = run.topology.links[leg["port"]]
            links.append(leg["port"])
            path.append(ends.a + ends.b - path[-1])
            leg = legs.get((path[-1], call, attempt, links[-1]))
        if only is None or only in path:
            rows.append(
                {
                    "id": call,
                    "attempt": attempt,
                    "source": names[node],
                    "destination": names[first["destination"]],
                    "state": first["state"],
                    "rate_bps": first["rate"],
                    "port": first["flow_port"],
                    "path": [names[each] for each in path],
                    "links": links,
                }
            )
    return rows


CALLS = Feature(
    events={"call": Call, "release": Release},
    workloads={"calls": CallWorkload},
    trackers=(Calls, Placements),
    views={"calls": show_calls},
)
