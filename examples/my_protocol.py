"""Distance-vector routing with triggered updates, as RIP has it."""

from qosnet.protocols import MILLISECOND, Duration, Message, Protocol


class Vector(Message):
    distances: dict[int, int]  # hops, by destination


class DistanceVector(Protocol):
    messages = (Vector,)
    counters = ("updates", "counted_to_infinity")

    # Parameters, as in my_protocol.py:DistanceVector,split_horizon=false
    split_horizon: bool = True
    infinity: int = 32
    hold_down: Duration = 5 * MILLISECOND

    def start(self):
        self.heard = {}  # port -> that neighbour's distances
        self.routes = {}  # destination -> (distance, port)
        self.timer = None

    def neighbour_up(self, port):
        self.advertise_soon()

    def neighbour_down(self, port):
        self.heard.pop(port, None)
        self.choose()

    def receive(self, port, message):
        self.heard[port] = message.distances
        self.choose()

    def choose(self):
        """Bellman-Ford. Of equally near neighbours, the lowest id wins, as it does for `sp`."""
        neighbours = self.switch.neighbours
        routes = dict.fromkeys(self.routes, (self.infinity, None))
        for port in sorted(self.heard, key=lambda port: (neighbours[port].node, port)):
            for node, distance in self.heard[port].items():
                best = routes.get(node, (self.infinity, None))
                if node != self.switch.node and distance + 1 < best[0]:
                    routes[node] = (distance + 1, port)
        if routes == self.routes:
            return
        for node, (distance, _) in self.routes.items():
            if self.infinity - 2 <= distance < routes[node][0] == self.infinity:
                self.switch.count("counted_to_infinity")
                self.switch.log("counted_to_infinity", destination=node)
        self.routes = routes
        self.switch.set_routes({node: port for node, (_, port) in routes.items()})
        self.advertise_soon()

    @property
    def busy(self):
        return self.timer is not None

    def advertise_soon(self):
        self.timer = self.timer or self.switch.after(self.hold_down, self.advertise)

    def advertise(self):
        self.timer = None
        for port in self.switch.neighbours:
            distances = {
                node: distance
                for node, (distance, via) in self.routes.items()
                if via is not None and not (self.split_horizon and via == port)
            }
            self.switch.send(port, Vector(distances | {self.switch.node: 0}), news=True)
            self.switch.count("updates")

    def describe(self):
        names, neighbours = self.switch.graph.names, self.switch.neighbours
        return [
            {"destination": names.get(node, node), "hops": hops, "via": neighbours[port].name}
            for node, (hops, port) in sorted(self.routes.items())
            if port is not None
        ]
