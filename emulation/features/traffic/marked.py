"""The class and the delay bound that a mark gave a flow."""

from collections.abc import Sequence

from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.bounds.streams import conforms
from qosnet.emulation.features.bounds.tracker import Bounds, envelopes
from qosnet.emulation.features.diffserv.marks import Marks
from qosnet.emulation.features.programs.execs import Exec
from qosnet.emulation.features.traffic.flow import Flow


async def marked_bound(run: Run, flow: Flow, rivals: Sequence[Flow], start: int, end: int) -> Row:
    """Cells of its row. It has no bound if the network changed between these times on the clock."""
    bounds, tracker = run.tracker(Bounds), run.tracker(Marks)
    held = tracker.between(start, end)
    marks = envelopes(each for in_force in held for each in in_force.items())
    if not any(mark.destination == flow.destination for mark in marks.values()):
        return {}
    guarded = all(any(mark.is_premium for mark in in_force.values()) for in_force in held)
    programs = {e.action.node for e in run.scenario.events if isinstance(e.action, Exec)}
    sources = [each.source_of_packets() for each in rivals]
    streams, found = await bounds.compute(marks, sources, guarded, programs)
    mark, bucket = streams.mark_of.get(flow.id), flow.source_of_packets().bucket
    if mark is None or not all(mark in in_force.values() for in_force in held):
        return {}
    cells: Row = {"class": mark.traffic_class}
    if mark.rate:
        cells["conforming"] = bucket is not None and conforms(bucket, mark)
    is_steady = max(bounds.last_change, tracker.last_shared) < start
    if mark.is_premium and is_steady and flow.id in found.flows:
        cells["delay_bound_s"] = found.flows[flow.id].delay_s
    return cells
