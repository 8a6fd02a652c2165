"""Switches joined in memory, for protocol tests that need each message in hand."""

import heapq
import itertools

import networkx as nx

from qosnet.emulation.core.configs import port_config
from qosnet.node.link_model import Impairment, LinkEnd, LinkModel
from qosnet.node.plugins import load_algorithms
from qosnet.node.switch import Switch
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import CallAccepted, CallRejected
from qosnet.protocols.core.commands import ReleaseAll
from qosnet.protocols.core.config import PortConfig, Settings, SwitchConfig
from qosnet.protocols.core.members import directory_of
from qosnet.protocols.registry import CODEC
from qosnet.topologies import load

MS = 10**6
SECOND = 10**9
MBPS = 10**6


class Rig:
    def __init__(self, topology, seed=1, **settings):
        self.topology = load(topology, seed=seed)
        self.settings = Settings(seed=seed, **settings)
        self._links = LinkModel(f"rig:{seed}")
        self._directory = directory_of(node.group for node in self.topology.nodes)
        self.now = 0
        self.loss = self.duplicate = self.jitter = 0
        self.blocked = set()  # (link, sender)
        self.cut = set()
        self.events = []
        self.datagrams = []  # (time, sender, link, bytes)
        self.switches = {}
        self._heap = []
        self._order = itertools.count()
        self._deadlines = {}
        self.ports = [{} for _ in self.topology.nodes]
        for port, link in enumerate(self.topology.links):
            self.ports[link.a][port] = link.b
            self.ports[link.b][port] = link.a
        for node in range(len(self.ports)):
            self._boot(node, down=())

    def id(self, node):
        return self.topology.node_id(node) if isinstance(node, str) else node

    def link(self, a, b):
        return next(port for port, far in self.ports[self.id(a)].items() if far == self.id(b))

    def names(self, nodes):
        return [self.topology.nodes[node].name for node in nodes]

    def ask(self, node, topic):
        return self.switches[self.id(node)].describe(self.now, topic)

    def command(self, node, command):
        self.switches[self.id(node)].command(self.now, command)
        self._poll(self.id(node))

    def place(self, name, source, destination, rate=MBPS, **terms):
        target = self.id(destination)
        group = self.topology.nodes[target].group
        self.command(source, PlaceCall(name, target, rate, group, **terms))

    def call(self, name, source, destination, rate=MBPS, **terms):
        """Place a call, and give the event that says how it went."""
        seen = len(self.events)
        self.place(name, source, destination, rate, **terms)

        def outcomes():
            ends = (CallAccepted, CallRejected)
            return [e for e in self.events[seen:] if isinstance(e, ends) and e.call == name]

        self.run_until(outcomes)
        return outcomes()[0]

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def messages(self, kind):
        """(sender, link, message) of each transmission."""
        return [
            (sender, link, message)
            for _, sender, link, data in self.datagrams
            for message in CODEC.decode(data).messages
            if isinstance(message, kind)
        ]

    def set_carrier(self, link, up):
        (self.cut.discard if up else self.cut.add)(link)
        self._tell_carrier(link)

    def kill(self, node):
        del self.switches[self.id(node)]
        for link in self.ports[self.id(node)]:
            self._tell_carrier(link)

    def revive(self, node):
        node = self.id(node)
        ports = self.ports[node]
        self._boot(node, [p for p in ports if p in self.cut or ports[p] not in self.switches])
        for link in ports:
            self._tell_carrier(link)

    def inject(self, node, link, data):
        self.switches[self.id(node)].receive(self.now, link, data)
        self._poll(self.id(node))

    def run(self, duration):
        end = self.now + duration
        while self._heap and self._heap[0][0] <= end:
            self.now, _, node, link, data = heapq.heappop(self._heap)
            if node not in self.switches:
                continue
            if data is not None:
                if not self._links.cuts_off(self._end(link, self.ports[node][link])):
                    self.inject(node, link, data)
            elif self._deadlines.get(node) == self.now:
                del self._deadlines[node]
                self._poll(node)
        self.now = end

    def run_until(self, condition, limit=120 * SECOND):
        end, step = self.now + limit, MS
        while not condition():
            assert self.now < end, "the condition never came true"
            self.run(step)
            step = min(2 * step, 50 * MS)

    def settle(self):
        def settled():
            for node in self.switches:
                status = self.ask(node, "status")
                live = {p: far for p, far in self.ports[node].items() if self._works(p)}
                if status.busy or status.signalling or status.adjacent != live:
                    return False
            return True

        self.run_until(settled)
        return self

    def leaks(self):
        """What is still held after every source has released its calls."""
        self.settle()
        for node in self.switches:
            self.command(node, ReleaseAll())
        self.settle()
        return [row for n in self.switches for row in self.ask(n, "ledger") + self.ask(n, "calls")]

    def live_graph(self):
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.switches)
        for port, link in enumerate(self.topology.links):
            if self._works(port):
                graph.add_edge(link.a, link.b, port, delay=link.delay_ns)
        return graph

    def check_tables(self):
        """Both tables lead from every switch to all that it is joined to, with no loop."""
        tables = {node: self.ask(node, "tables") for node in self.switches}
        for part in nx.connected_components(self.live_graph()):
            pairs = itertools.permutations(part, 2)
            for kind, (source, target) in itertools.product(("premium", "best_effort"), pairs):
                at, port, seen = source, None, set()
                while at != target:
                    port = getattr(tables[at], kind).lookup(target, port)
                    assert port is not None and self._works(port), (kind, source, target, at)
                    assert (at, port) not in seen, ("loop", kind, source, target)
                    seen.add((at, port))
                    at = self.ports[at][port]

    def _has_carrier(self, link):
        ends = self.topology.links[link]
        return link not in self.cut and ends.a in self.switches and ends.b in self.switches

    def _works(self, link):
        ends = self.topology.links[link]
        return self._has_carrier(link) and not {(link, ends.a), (link, ends.b)} & self.blocked

    def _tell_carrier(self, link):
        ends = self.topology.links[link]
        for node in (ends.a, ends.b):
            if node in self.switches:
                self.switches[node].carrier(self.now, link, self._has_carrier(link))
                self._poll(node)

    def _boot(self, node, down):
        about, links = self.topology.nodes[node], self.topology.links
        config = SwitchConfig(
            node,
            about.name,
            tuple(
                PortConfig(p, links[p].capacity_bps, links[p].delay_ns, risks=links[p].risks)
                for p in self.ports[node]
            ),
            about.group,
            about.c_bytes,
            about.d_ns,
            about.buffer_bytes,
            tuple((a, c) for a, b, c in self.topology.prohibited_turns if b == node),
            self.settings,
            directory=self._directory,
            leader_priority=about.leader_priority,
        )
        self.switches[node] = Switch(config, load_algorithms(self.settings))
        self.switches[node].start(self.now, down)
        self._deadlines.pop(node, None)
        self._poll(node)

    def _poll(self, node):
        output = self.switches[node].poll(self.now)
        self.events += output.events
        for link, data in output.datagrams:
            self.datagrams.append((self.now, node, link, data))
            for delay in self._links.launch(self._end(link, node)):
                self._push(self.now + delay, self.ports[node][link], link, data)
        if output.deadline is not None and output.deadline != self._deadlines.get(node):
            self._deadlines[node] = output.deadline
            self._push(output.deadline, node, None, None)

    def _end(self, link, sender):
        blocked = (link, sender) in self.blocked
        impairment = Impairment(blocked, self.loss, self.duplicate, self.jitter)
        return LinkEnd(
            port_config(link, self.topology.links[link]), link not in self.cut, impairment
        )

    def _push(self, time, node, link, data):
        heapq.heappush(self._heap, (time, next(self._order), node, link, data))
