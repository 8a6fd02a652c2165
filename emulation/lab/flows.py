"""Flows that are started and stopped by hand."""

from typing import cast

from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.emulation.features.traffic.flows import Flows, StopTraffic
from qosnet.emulation.lab.session import Session
from qosnet.topologies.text.errors import InputError


async def start_flow(session: Session, body: dict[str, object], wait: bool) -> Row:
    if wait and "hold" not in body:
        raise InputError("wait: a flow without a hold has no end to wait for")
    flow = cast(Flow, await session.play("traffic", body))
    flows = session.conductor.tracker(Flows)
    return dict(await flows.outcome(flow.id) if wait else flows.rows[flow.id])


async def stop_flow(session: Session, name: str) -> Row:
    stop = cast(StopTraffic, await session.play("stop_traffic", name))
    return dict(await session.conductor.tracker(Flows).outcome(stop.flow))
