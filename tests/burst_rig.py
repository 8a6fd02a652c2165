"""The rig, with the commands of bursts by node name."""

from itertools import count, pairwise

from msgspec.structs import asdict
from rig import MBPS, MS, Rig

from qosnet.protocols.bursts.commands import ExchangeLoads, OpenPath, SendBurst
from qosnet.protocols.bursts.events import BurstAccepted, BurstDelivered, BurstEnded, BurstRejected
from qosnet.protocols.bursts.messages import Preparation
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.core.commands import Occupy
from qosnet.protocols.registry import CODEC

CAPACITY = 100 * MBPS
# The paper's Figure 1, whose link numbers are one more than these links' ids.
FIGURE_1 = "SI ID SD SB BD SC CI"


def network(links, **more):
    """From words such as "AB BC": a link for each pair of letters."""
    links = [{"endpoints": list(pair)} for pair in links.split()]
    return {"defaults": {"capacity": "100Mbps", "delay": "1ms"}, "links": links, **more}


class BurstRig(Rig):
    """Converged, and with loads exchanged unless `awake` is false."""

    def __init__(self, topology, seed=1, awake=True, turns="none", **bursts):
        if isinstance(topology, str) and ":" not in topology:
            topology = network(topology)
        self.drop = lambda message: False
        self._names = (f"b{number}" for number in count(1))
        super().__init__(
            topology, seed, turns=turns, own=tuple(asdict(BurstSettings(**bursts)).items())
        )
        self.settle()
        if awake:
            for node in self.switches:
                self.command(node, ExchangeLoads())
            self.run(20 * MS)

    def inject(self, node, link, data):
        if not any(map(self.drop, CODEC.decode(data).messages)):
            super().inject(node, link, data)

    def drop_once(self, condition):
        def drop(message):
            if not condition(message):
                return False
            self.drop = lambda message: False
            return True

        self.drop = drop

    def fill(self, links, rate=CAPACITY):
        for a, b in links.split():
            self.command(a, Occupy(self.link(a, b), rate))
        self.run(20 * MS)

    def way(self, route):
        nodes = tuple(map(self.id, route))
        return {"route": nodes, "links": tuple(self.link(a, b) for a, b in pairwise(nodes))}

    def send(self, route, rate=20 * MBPS, hold=50 * MS, explicit=True, **terms):
        name = next(self._names)
        way = self.way(route) if explicit and "virtual_path" not in terms else {}
        self.command(route[0], SendBurst(name, self.id(route[-1]), rate, hold, **way | terms))
        return name

    def open(self, route, explicit=True, **preparation):
        way = self.way(route) if explicit else {}
        order = OpenPath("v", self.id(route[-1]), preparation=Preparation(**preparation), **way)
        self.command(route[0], order)
        self.run(100 * MS)

    def about(self, name, kind):
        return [event for event in self.of(kind) if event.burst == name]

    def outcome(self, name):
        self.run_until(lambda: self.about(name, BurstAccepted | BurstRejected))
        return self.about(name, BurstAccepted | BurstRejected)[0]

    def result(self, route, **terms):
        """The path of a burst as letters, or the cause of its rejection. It is then over."""
        name = self.send(route, **terms)
        outcome = self.outcome(name)
        self.run_until(lambda: self.about(name, BurstEnded | BurstRejected))
        self.run(50 * MS)
        if isinstance(outcome, BurstRejected):
            return outcome.cause
        return "".join(self.names(outcome.path))

    def packets(self, name):
        """Sent, delivered and reordered, once the network has settled."""
        self.settle()
        reports = self.about(name, BurstDelivered)
        sent = sum(event.packets for event in self.about(name, BurstEnded))
        return sent, sum(r.packets for r in reports), sum(r.reordered for r in reports)

    def held(self):
        """The links on which bursts hold bandwidth, such as "AB"."""
        return sorted(
            "".join(self.names((node, self.ports[node][entry.port])))
            for node in self.switches
            for entry in self.ask(node, "ledger")
            if entry.kind == "burst"
        )

    def table(self, node, name):
        return [row for row in self.ask(node, "bypass") if row["table"] == name]

    def crossed(self, kind):
        """(the link as letters, the message) of each transmission."""
        return [
            ("".join(self.names((sender, self.ports[sender][link]))), message)
            for sender, link, message in self.messages(kind)
        ]
