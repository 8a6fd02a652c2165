"""The same calls under each predictor, on one converged network of real switches."""

import random
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from qosnet.emulation.backends.sim.backend import SimBackend, complete
from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.calls.actions import Call
from qosnet.emulation.features.calls.workload import CallWorkload
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.runner.runs import place
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.studies.pairing import Outcome
from qosnet.node.plugins import load_predictor
from qosnet.protocols.calls.protocol import CallControl
from qosnet.topologies import load
from qosnet.topologies.text.documents import Value

_NEVER = "1000000s"  # nothing fails, so hellos and refreshes would only cost time


class Design(NamedTuple):
    """A predictor, with its tolerance M or its threshold tau if it has one."""

    predictor: str
    tolerance: float | None = None
    threshold: float | None = None


NONE = Design("none")


class Trial(NamedTuple):
    """`slack` is each call's bound over the least delay between its ends."""

    slack: float
    design: Design


def scenario_of(
    network: str, seed: int, crankback: str, aggregation: str, noise: float
) -> Scenario:
    """As in the paper, a link's cost is its length: the switches add no delay of their own."""
    topology = load(network, seed=seed)
    nodes = tuple(replace(node, c_bytes=0) for node in topology.nodes)
    return read_scenario(
        {
            "topology": replace(topology, nodes=nodes),
            "seed": seed,
            "protocols": {
                "crankback": crankback,
                "aggregation": aggregation,
                "advertisement_noise": f"{100 * noise:g}%",
            },
            "timers": {"hello": _NEVER, "refresh": _NEVER},
        }
    )


def draw_calls(scenario: Scenario, slack: float, count: int) -> list[Call]:
    """Between random switches, too small to be advertised, and released as soon as set up."""
    terms = Value({"per_second": 1, "rate": "1Mbps", "slack": slack})
    rng = random.Random(f"crankback {scenario.seed}")
    actions = CallWorkload.parse(terms, scenario.parse_context()).actions(rng, "c")
    return [replace(call, hold=1) for _, call in islice(actions, count) if isinstance(call, Call)]


def run_trials(
    network: str,
    seed: int,
    crankback: str,
    aggregation: str,
    noise: float,
    trials: Sequence[Trial],
    calls: int,
) -> dict[Trial, dict[str, Outcome]]:
    """Each trial's outcome for each call. A call has the network to itself."""
    scenario = scenario_of(network, seed, crankback, aggregation, noise)
    conductor = Conductor(scenario, SimBackend, keep_rows=False)
    slacks = {trial.slack for trial in trials}
    drawn = {slack: draw_calls(scenario, slack, calls) for slack in slacks}
    return complete(_play(conductor, trials, drawn))


async def _play(
    conductor: Conductor, trials: Sequence[Trial], calls: dict[float, list[Call]]
) -> dict[Trial, dict[str, Outcome]]:
    outcomes = {}
    async with conductor.running():
        await conductor.start()
        before = await conductor.converge(settled=True)
        for number, trial in enumerate(trials):
            _configure(conductor, trial.design)
            outcomes[trial] = {
                call.id: await _place(conductor, replace(call, id=f"{call.id}.{number}"))
                for call in calls[trial.slack]
            }
        if await conductor.converge(settled=True) != before:
            raise EmulationError("the calls changed the routing state, so they cannot be paired")
    return outcomes


def _configure(conductor: Conductor, design: Design) -> None:
    """Changing the predictor in place spares converging again, which costs more than the calls."""
    assert isinstance(conductor.backend, SimBackend)
    settings = conductor.scenario.settings
    for switch in conductor.backend.switches.values():
        switch.protocol(CallControl).planner.predictor = load_predictor(
            design.predictor,
            design.tolerance or settings.tolerance,
            design.threshold or settings.threshold,
        )


async def _place(conductor: Conductor, call: Call) -> Outcome:
    outcome = Outcome.of(await place(conductor, call))
    # Its RELEASE takes no longer than the call's bound.
    await conductor.advance(conductor.now() + 2 * (call.max_delay or 0))
    return outcome
