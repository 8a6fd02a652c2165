"""The say that each switch on a route has before it reserves for a call."""

from abc import ABC, abstractmethod

from msgspec import Struct


class AdmissionRequest(Struct, frozen=True, kw_only=True, gc=False):
    """A call that is about to be given a link. Units are nanoseconds, bit/s and bytes.

    A name is None where this switch has not learnt it, as for a node in another peer group.
    """

    time: int
    call: str
    attempt: int
    source: int
    destination: int
    source_name: str | None
    destination_name: str | None
    rate: int  # to reserve
    buffer: int  # to reserve
    max_delay: int | None
    hops: int  # links crossed so far: 0 at the source
    route_hops: int | None  # links of the whole route, unless peer groups hide some
    node: int  # this switch
    node_name: str
    link: int
    next_node: int
    next_name: str | None
    # What is really there, before this call takes its part.
    capacity: int
    residual: int
    free_buffer: int

    @property
    def is_direct(self) -> bool:
        """Whether this link is the call's whole route."""
        return self.hops == 0 and self.next_node == self.destination


class Admission(ABC):
    """Decides which calls may have a link. Each switch has its own instance."""

    @abstractmethod
    def admit(self, request: AdmissionRequest) -> bool:
        """False refuses the link, and the call cranks back as it does from a full one.

        It is asked at every hop, the source too, about each call that would fit.
        """
