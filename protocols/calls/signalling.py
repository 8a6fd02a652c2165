"""SETUP, CONNECT, RELEASE and crankback, the same for flat and hierarchical networks.

What arrives, or happens to a link, becomes an input of the table `states.LEG`.
"""

from qosnet.protocols.calls import causes, stack
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.calls.leg_machine import LegMachine
from qosnet.protocols.calls.messages import (
    Connect,
    Release,
    Retime,
    Setup,
)
from qosnet.protocols.calls.states import LegInput, LegState
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.wire import MalformedError

_NO_LINK = (LegState.REPLYING, LegState.ANSWERED, LegState.DETOURED)
_NOT_UP = (LegState.REPLYING, LegState.SETTING_UP)


class Signalling(LegMachine):
    def receive_setup(self, port: int, setup: Setup) -> None:
        context = self._context
        stack.check(setup, context.node, context.config.group)
        if (port, setup.leg) in self._incoming:
            raise MalformedError("a SETUP for a leg that exists")
        leg = self._incoming[port, setup.leg] = Leg(setup, port, setup.tally, list(setup.stack))
        if setup.destination != context.node:
            self.step(leg, LegInput.SETUP, setup)
        elif setup.attempt > 1 and (setup.call, setup.serial) in self._hung_up:
            self.step(leg, LegInput.SETUP_HUNG_UP, causes.NORMAL)
        elif setup.backup and not self._ends_of(setup.call, setup.backup.token):
            self.step(leg, LegInput.SETUP_HUNG_UP, causes.LINK_DOWN)
        else:
            self.step(
                leg, LegInput.SETUP_TWO_WAY if setup.two_way else LegInput.SETUP_FOR_US, setup
            )

    def receive_connect(self, port: int, connect: Connect) -> None:
        leg = self.leaving_by(port, connect.leg)
        sent, rate = leg and leg.onward, connect.rate
        if sent and rate is not None and not 0 < sent.least_rate <= rate <= sent.rate:
            raise MalformedError("a CONNECT for a rate that its SETUP did not offer")
        if leg and leg.state is LegState.SETTING_UP and (leg.hold or leg.first):
            self._take_connect(leg, connect)
        else:
            self.step(leg, LegInput.CONNECT, connect)

    def receive_release(self, port: int, release: Release) -> None:
        if release.forward:
            leg = self.arriving_by(port, release.leg)
            self.step(leg, LegInput.RELEASE_FORWARD, release.cause)
            return
        leg = self.leaving_by(port, release.leg)
        ready = leg and leg.detour and leg.detour.is_ready and leg.setup.protect == "path"
        if ready and release.cause == causes.LINK_DOWN:
            self.step(leg, LegInput.SWITCH, release.cause)
        elif release.crankback is None:
            self.step(leg, LegInput.RELEASE_BACKWARD, release.cause)
        else:
            self.step(leg, LegInput.CRANKBACK, release)

    def receive_retime(self, port: int, retime: Retime) -> None:
        self.step(self.leaving_by(port, retime.leg), LegInput.RETIME, retime.by)

    def neighbour_down(self, port: int) -> None:
        for leg in [leg for leg in self._incoming.values() if leg.upstream == port]:
            self.step(leg, LegInput.UPSTREAM_LOST, causes.LINK_DOWN)
        for leg in self._on_port(port):
            if self._outgoing.get(leg.id) is leg:  # or it went with another leg of its call
                ready = leg.detour and leg.detour.is_ready
                on = LegInput.SWITCH if ready else LegInput.DOWNSTREAM_LOST
                self.step(leg, on, causes.LINK_DOWN)

    def port_changed(self, before: PortConfig) -> None:
        port = before.port
        legs = self._on_port(port)
        # Backups go first, and then calls from the lowest priority.
        for leg in reversed(legs):
            if leg.setup.backup and self._ledger.excess(port):
                self._evict([leg], causes.BANDWIDTH)
        while misfits := self._preemption.misfits(port, self._on_port(port)):
            self._evict(misfits, causes.BANDWIDTH)
        if growth := self._context.ports[port].delay - before.delay:
            for leg in legs:
                if leg.setup.max_delay is None or self.leaving_by(port, leg.id) is not leg:
                    continue
                if growth > 0 and leg.state is LegState.SETTING_UP:  # its sums are too small
                    self._evict([leg], causes.DELAY)
                else:
                    self.step(leg, LegInput.RETIME, growth)

    def hang_up(self, call: str, serial: int) -> None:
        """Release a call from its destination, whether it is here or still to come."""
        self._hung_up.add((call, serial))
        for leg in list(self._by_call.get(call, ())):
            if leg.state is LegState.ANSWERED and leg.setup.serial == serial:
                self.step(leg, LegInput.HANG_UP, causes.NORMAL)

    def check_bound(self, leg: Leg) -> None:
        """At its source, release a connected leg whose bound has passed its `max_delay`."""
        self.step(leg, LegInput.RETIME, 0)

    def arriving_by(self, port: int, leg_id: int) -> Leg | None:
        return self._incoming.get((port, leg_id))

    def leaving_by(self, port: int, leg_id: int) -> Leg | None:
        leg = self._outgoing.get(leg_id)
        return leg if leg is not None and leg.port == port else None

    def describe(self, call: str | None = None) -> list[dict[str, object]]:
        """The legs of all calls, or of one."""
        if call is not None:
            return [self._row(leg) for leg in self._by_call.get(call, ())]
        ends = [leg for legs in self._by_call.values() for leg in legs if leg.state in _NO_LINK]
        return [self._row(leg) for leg in (*self._outgoing.values(), *ends)]

    def _take_connect(self, leg: Leg, connect: Connect) -> None:
        if again := self._escalation.measured(leg, connect):
            self.release(leg, causes.NORMAL)
            self._start_again(leg, again)
            return
        rate, victims = connect.rate or leg.setup.rate, list[Leg]()
        if leg.hold and leg.hold.rate < rate:
            victims = self._preemption.make_room(leg, rate, self._on_port(leg.port)) or []
        self._evict(victims, causes.BANDWIDTH, causes.PREEMPTED)
        if leg.state is not LegState.SETTING_UP:
            return
        if leg.hold and leg.hold.rate < rate:
            self.step(leg, LegInput.EVICTED, causes.BANDWIDTH)
        else:
            leg.connection = connect
            self.step(leg, LegInput.CONNECT, connect)

    def _evict(self, legs: list[Leg], cause: str, once_up: str = causes.LINK_CHANGED) -> None:
        """A SETUP that is under way cranks back, as if it had met the link like this."""
        for leg in legs:
            if self._outgoing.get(leg.id) is leg:  # or it went with another leg of its call
                is_up = leg.state is LegState.CONNECTED
                self.step(leg, LegInput.EVICTED, once_up if is_up else cause)

    def _on_port(self, port: int) -> list[Leg]:
        return [leg for leg in self._outgoing.values() if leg.port == port]

    def _row(self, leg: Leg) -> dict[str, object]:
        setup, onward = leg.setup, leg.state not in _NO_LINK
        return {
            "call": setup.call,
            "attempt": setup.attempt,
            "source": setup.source,
            "destination": setup.destination,
            "state": "setting_up" if leg.state in _NOT_UP else "connected",
            "protects": list(setup.avoid) if setup.backup else [],
            "priority": setup.priority,
            "in_port": leg.upstream if isinstance(leg.upstream, int) else None,
            "port": leg.port if onward else None,
            "rate": setup.rate,
            "buffer": self._ledger.reservations[leg.key].buffer if onward else 0,
            "flow_port": setup.flow_port,
            "source_port": setup.source_port,
            "is_reply": setup.is_reply,
        }
