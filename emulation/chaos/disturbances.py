"""The events of a schedule: faults, and calls that are released at awkward moments."""

from random import Random
from typing import Any

from qosnet.topologies import Topology

Document = dict[str, Any]

DURATION_MS = 3000


class Disturbances:
    """Most faults are repaired, some sooner than the dead interval, and some never."""

    def __init__(self, topology: Topology, rng: Random) -> None:
        self._topology = topology
        self._rng = rng
        self._events: list[tuple[float, Document]] = []

    def in_order(self) -> list[tuple[float, Document]]:
        return sorted((e for e in self._events if e[0] <= DURATION_MS), key=lambda e: e[0])

    def add_one(self) -> None:
        kinds = (self._impair, self._cut, self._flap, self._crash, self._split, self._occupy)
        kind = self._rng.choice((*kinds, self._virtual_path, self._change, self._pause, self._risk))
        kind(self._rng.randrange(DURATION_MS))

    def add_hang_ups(self, pause_ms: int, hosts: dict[str, str]) -> None:
        """Calls across one link, released from either end as they are set up, hit or restored."""
        rng, link, hit = self._rng, self._link(), self._rng.randrange(300, DURATION_MS - 600)
        near, far = link["link"]
        failed = rng.choice([link, link, {"node": far}])
        length = self._outage_length() if failed is link else rng.choice([0, 3, 60])
        for _ in range(rng.randint(4, 10)):
            name, placed = f"h{len(self._events)}", rng.uniform(hit - 300, hit - 20)
            ends = {"from": rng.choice([near, self._neighbour(near)]), "to": far}
            if ends["from"] == far:
                continue
            ends = {key: rng.choice([end, hosts.get(end, end)]) for key, end in ends.items()}
            released = rng.choice(
                [
                    placed + rng.choice([0, rng.uniform(0, 10)]),
                    hit - rng.choice([0, rng.uniform(0, 3)]),  # its RELEASE dies on the way
                    hit + rng.uniform(0, pause_ms),
                    hit + pause_ms + rng.uniform(0, 10),
                    hit + rng.uniform(0, 600),
                ]
            )
            self._events.append((placed, {"call": {"id": name, **ends, "rate": "100kbps"}}))
            for by in rng.sample(["source", "destination"], rng.choice([1, 1, 1, 2])):
                self._events.append((released, {"release": {"id": name, "by": by}}))
        self._outage(hit, length, failed, rng.choice([{}, {}, {"silent": True}]))

    def add_modifications(self, hosts: dict[str, str]) -> None:
        """Calls whose rates change, often just as something else happens."""
        rng, moments = self._rng, [at for at, _ in self._events]
        for _ in range(rng.randint(2, 5)):
            name, placed = f"m{len(self._events)}", rng.uniform(0, 500)
            nodes = (node.name for node in rng.sample(self._topology.nodes, 2))
            source, destination = (rng.choice([end, hosts.get(end, end)]) for end in nodes)
            call: Document = {"id": name, "from": source, "to": destination, "rate": "1Mbps"}
            call["two_way"] = rng.random() < 0.5
            if rng.random() < 0.5:
                call |= {"burst": "10kB", "peak": "9Mbps", "max_delay": "60ms"}
            self._events.append((placed, {"call": call}))
            for _ in range(rng.randint(2, 6)):
                at = max(placed, rng.choice(moments) + rng.uniform(-10, 10))
                self._events.append(
                    (at, {"modify": {"id": name, "rate": f"{rng.randint(1, 9)}Mbps"}})
                )

    def add_storm(self, calls: int) -> Document:
        """Gives a load of that many thin calls across one link, which then fails."""
        link, start = self._link(), self._rng.randrange(DURATION_MS // 2)
        length = self._rng.choice([10, 300])
        self._outage(start + length + self._rng.choice([0, 200]), self._outage_length(), link, {})
        window = {"start": f"{start}ms", "stop": f"{start + length}ms"}
        terms = {"per_second": calls * 1000 // length, "rate": "1kbps", "between": link["link"]}
        return {"calls": terms | window}

    def repair_all(self) -> None:
        self._events += [(DURATION_MS, {"restore": {kind: "all"}}) for kind in ("node", "link")]

    def _impair(self, at: int) -> None:
        rng = self._rng
        terms = {
            "loss": rng.choice(["0%", "5%", "20%", "20%"]),
            "duplicate": rng.choice(["0%", "10%"]),
            "jitter": rng.choice(["0ms", "3ms", "20ms"]),
        }
        where = {"link": "all"} if rng.random() < 0.6 else self._link()
        self._events.append((at // 2, {"impair": where | terms}))

    def _cut(self, at: int) -> None:
        manner = self._rng.choice([{}, {"silent": True}, {"oneway": True}])
        self._outage(at, self._outage_length(), self._link(), manner)

    def _flap(self, at: int) -> None:
        down, up = (f"{self._rng.choice([1, 5, 40])}ms" for _ in range(2))
        timing = {"down": down, "up": up, "times": self._rng.randint(2, 6)}
        self._events.append((at, {"flap": self._link() | timing}))

    def _pause(self, at: int) -> None:
        node, length = self._rng.choice(self._topology.nodes), self._outage_length() or 1
        self._events.append((at, {"pause": {"node": node.name, "for": f"{length}ms"}}))

    def _risk(self, at: int) -> None:
        risk = {"risk": self._rng.choice(list(self._topology.risks()))}
        self._outage(at, self._outage_length(), risk, self._rng.choice([{}, {"silent": True}]))

    def _crash(self, at: int) -> None:
        # The lowest id leads every group that it is in, and is the root of up/down.
        node = self._rng.choice([self._topology.nodes[0], self._rng.choice(self._topology.nodes)])
        manner = self._rng.choice([{}, {"silent": True}])
        self._outage(at, self._outage_length(), {"node": node.name}, manner)

    def _split(self, at: int) -> None:
        rng, nodes = self._rng, self._topology.nodes
        side = [node.name for node in rng.sample(nodes, rng.randrange(1, len(nodes)))]
        manner = rng.choice([{}, {"silent": True}])
        self._outage(at, self._outage_length(), {"partition": side}, manner)

    def _occupy(self, at: int) -> None:
        terms = {"rate": "8Mbps", "silent": self._rng.random() < 0.7}
        self._events.append((at // 2, {"occupy": self._link() | terms}))

    def _change(self, at: int) -> None:
        """The capacity stays above what `_occupy` asks for."""
        rng = self._rng
        figures: list[Document] = [
            {"capacity": "8Mbps"},
            {"capacity": "40Mbps"},
            {"delay": "9ms"},
            {"weight": 7},
        ]
        for _ in range(rng.randint(1, 4)):
            terms = self._link() | rng.choice(figures) | {"oneway": rng.random() < 0.3}
            self._events.append((at + rng.choice([0, 5, 300]), {"change": terms}))

    def _virtual_path(self, at: int) -> None:
        rng, name = self._rng, f"v{len(self._events)}"
        source, destination = (node.name for node in rng.sample(self._topology.nodes, 2))
        self._events.append(
            (at // 2, {"virtual_path": {"id": name, "from": source, "to": destination}})
        )
        for _ in range(4):
            terms = {"form": rng.choice(["long", "short"]), "rate": "4Mbps", "packets": 5}
            start = rng.randrange(at // 2 + 1, DURATION_MS)
            self._events.append((start, {"burst": {"virtual_path": name, **terms}}))

    def _outage(self, at: int, length: int, target: Document, manner: Document) -> None:
        if length and self._rng.random() < 0.5:
            self._events.append((at, {"fail": target | manner | {"for": f"{length}ms"}}))
        else:
            self._events.append((at, {"fail": target | manner}))
            self._events.append((at + length, {"restore": dict(target)}))

    def _outage_length(self) -> int:
        return self._rng.choice([0, 3, 60, 500, 1200, DURATION_MS + 1])

    def _neighbour(self, name: str) -> str:
        topology = self._topology
        return topology.nodes[self._rng.choice(topology.neighbors()[topology.node_id(name)])].name

    def _link(self) -> Document:
        topology = self._topology
        number = self._rng.randrange(len(topology.links))
        link = topology.links[number]
        ends = [topology.nodes[end].name for end in self._rng.sample([link.a, link.b], 2)]
        return {"link": ends, "index": topology.links_between(link.a, link.b).index(number)}
