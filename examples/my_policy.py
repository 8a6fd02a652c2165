"""Trunk reservation, which keeps the last of each link for direct calls."""

from qosnet.protocols import Admission, AdmissionRequest, Arc, CallPolicy, Graph, Request


class Trunk(Admission):
    """The rule alone, for any routing: `admission: my_policy.py:Trunk,kept=20%`."""

    kept: float = 0.2  # of each link's capacity

    def admit(self, request: AdmissionRequest) -> bool:
        """Each switch on the route is asked, and knows what its own link really has free."""
        left = request.residual - request.rate
        return request.is_direct or left >= self.kept * request.capacity


class TrunkReservation(Trunk, CallPolicy):
    """The rule, with routing that spares calls the links that would refuse them."""

    def route(self, graph: Graph, request: Request) -> list[Arc] | None:
        """The arcs from the source to the destination, or None to reject the call."""

        def cost(arc: Arc) -> float | None:
            is_direct = (arc.tail, arc.head) == (request.source, request.destination)
            if is_direct or arc.residual - request.rate >= self.kept * arc.capacity:
                return 1
            return None  # not for this call

        # `graph` is as stale as link state has left it, so this alone would not hold the reserve.
        return self.cheapest(graph, request, cost)
