"""Calls with priorities, protection, patience and explicit routes, and what they are promised."""

from random import Random

import networkx as nx

from qosnet.emulation.chaos.disturbances import DURATION_MS, Document
from qosnet.emulation.core.feature import Run
from qosnet.protocols.calls.causes import PREEMPTED
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import CallProtected, CallReleased, Preempted
from qosnet.protocols.core.records import Command
from qosnet.topologies import Topology


def service_terms(rng: Random) -> Document:
    terms: Document = {"protect": rng.choice(["none", "local", "local", "path"])}
    terms |= {"priority": rng.choice([7, 7, rng.randrange(7)]), "patient": rng.random() < 0.4}
    return terms


def service_loads(rng: Random) -> list[Document]:
    loads = []
    for number in range(rng.randint(2, 4)):
        terms: Document = {
            "class": f"k{number}",
            "per_second": 3,
            "rate": "500kbps..5Mbps",
            "hold": "2s",
        }
        if rng.random() < 0.4:
            terms |= {"burst": "5kB", "max_delay": f"{rng.randint(20, 80)}ms"}
        if rng.random() < 0.2:
            terms["max_hops"] = rng.randint(3, 6)
        loads.append({"calls": terms | service_terms(rng) | {"two_way": rng.random() < 0.3}})
    return loads


def service_events(topology: Topology, events: list[Document], rng: Random) -> list[Document]:
    """Gives half of the single calls such terms, and adds some on routes of their own."""
    graph = nx.Graph((link.a, link.b) for link in topology.links)
    routed = []
    for number in range(0 if topology.prohibited_turns else rng.randint(0, 3)):
        for _, _, edge in graph.edges(data=True):
            edge["weight"] = rng.random()
        source, destination = rng.sample(sorted(graph), 2)
        path = nx.shortest_path(graph, source, destination, weight="weight")
        call: Document = {"id": f"r{number}", "route": [topology.nodes[node].name for node in path]}
        call |= {"rate": "1Mbps", "two_way": rng.random() < 0.3}
        call |= {"burst": "10kB", "max_delay": "50ms"} if rng.random() < 0.5 else {}
        routed.append({"at": f"{rng.randrange(DURATION_MS // 2)}ms", "call": call})
    return [
        event | {"call": event["call"] | service_terms(rng)}
        if "call" in event and rng.random() < 0.5
        else event
        for event in (*events, *routed)
    ]


class Promises:
    """It goes by the commands that were given and by the true topology."""

    def __init__(self, run: Run, faults: dict[str, str]) -> None:
        self._links = run.topology.links
        self._faults = faults
        self._orders: dict[str, PlaceCall] = {}
        self._preempted: set[str] = set()
        run.journal.watch(Preempted, self._preemption)
        run.journal.watch(CallReleased, self._release)
        run.journal.watch(CallProtected, self._protection)

    def asked(self, command: Command) -> None:
        if isinstance(command, PlaceCall):
            self._orders[command.call] = command

    def _preemption(self, event: Preempted) -> None:
        self._preempted.add(event.call)
        victim, by = (self._orders[name].priority for name in (event.call, event.by))
        if by >= victim:
            self._faults["unfair_preemption"] = (
                f"call {event.by} of priority {by} pre-empted {event.call} of priority {victim}"
            )

    def _release(self, event: CallReleased) -> None:
        if event.cause == PREEMPTED and event.call not in self._preempted:
            self._faults["unfair_preemption"] = f"no call took the place of {event.call}"

    def _protection(self, event: CallProtected) -> None:
        is_local = self._orders[event.call].protect == "local"
        for number, link in enumerate(event.protected):
            backup = event.backup_links[number if is_local else 0]
            risks = set(self._links[link].risks)
            if link in backup or any(risks.intersection(self._links[n].risks) for n in backup):
                self._faults["backup_shares_fate"] = f"call {event.call}, with link {link}"
