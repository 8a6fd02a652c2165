"""`Lab`: a network that stays up while a script or a test works on it."""

import os
import subprocess
import warnings
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Literal, Self, cast

import trio

from qosnet.emulation.backends.choose import with_switches
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.feature import need_ip
from qosnet.emulation.core.hostnames import with_host_name
from qosnet.emulation.features.diffserv.actions import Mark
from qosnet.emulation.features.faults.pauses import Pauses
from qosnet.emulation.features.faults.remarks import Remarks
from qosnet.emulation.features.faults.state import Faults
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.features.traffic.section import DataPlaneSummary
from qosnet.emulation.lab import forward
from qosnet.emulation.lab.capture import Capture, Sink, capturing
from qosnet.emulation.lab.feed import feed
from qosnet.emulation.lab.files import new_file
from qosnet.emulation.lab.flows import start_flow, stop_flow
from qosnet.emulation.lab.session import Session, taken_effect
from qosnet.emulation.lab.views import Views
from qosnet.emulation.results.result import Result
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.scenario.overrides import located
from qosnet.protocols.core.config import SECOND
from qosnet.topologies import InputError, Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.units import parse_time


@dataclass(frozen=True)
class Outcome:
    """What became of a call or a burst. `row` is all of its row of calls.csv or bursts.csv."""

    id: str
    accepted: bool
    cause: str | None
    path: list[str]
    rate_bps: int | None
    delay_bound_s: float | None
    row: dict[str, Any] = field(repr=False)

    @property
    def protected(self) -> float | None:
        """The share of its links between switches that have a backup, if it asked for any."""
        return self.row.get("protected")


def outcome_of(row: dict[str, Any]) -> Outcome:
    accepted, bound = row["outcome"] == "accepted", row.get("delay_bound_s")
    return Outcome(row["id"], accepted, row["cause"], row["path"], row["rate_bps"], bound, row)


def _given(body: Mapping[str, object] | None = None, /, **more: object) -> dict[str, object]:
    return {key: value for key, value in {**(body or {}), **more}.items() if value is not None}


class Lab:
    """A running network, as a Trio context manager. Its arguments are those of `run`.

        async with Lab("ring:8") as lab:
            call = await lab.call("n0", "n3", rate="10Mbps")
            await lab.fail("n1", "n2")
        assert lab.result.passed

    Entering waits for convergence. Leaving settles the network, audits it and takes it down.
    Quantities are text with a unit, as in a scenario. On `sim`, time passes only in the methods.
    """

    def __init__(
        self,
        scenario: object,
        *,
        backend: str = "auto",
        out: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario):
            scenario = read_scenario(scenario, seed=seed, settings=located(settings))
        self._scenario = scenario
        self._backend, _ = with_switches(backend, "a lab")
        for warning in scenario.check(self._backend):
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        self._out = None if out is None else Path(out)
        self._session: Session | None = None

    async def __aenter__(self) -> Self:
        if self._session is not None:
            raise EmulationError("a Lab starts only once; make a new one")
        self._session = Session(self._scenario, self._backend, self._out)
        self._running = self._session.running()
        await self._running.__aenter__()
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        await self._running.__aexit__(kind, error, traceback)

    @property
    def backend(self) -> str:
        """The one in use, never `auto`."""
        return self._backend.name

    @property
    def topology(self) -> Topology:
        return self._scenario.topology

    @property
    def notes(self) -> list[str]:
        """What to know before sending IP traffic: how it is delayed, and if links are too fast."""
        facts = self._live.conductor.tracker(DataPlaneSummary).close()
        return [f"{label}: {text}" for label, text in DataPlaneSummary.advice(facts)]

    @property
    def silent(self) -> list[str]:
        """The switches that do not answer, such as stopped ones. `show` goes on without them."""
        return [self.topology.nodes[node].name for node in self._live.conductor.backend.silent()]

    @property
    def now(self) -> float:
        """Seconds since the first convergence."""
        return self._live.conductor.now() / SECOND

    @property
    def result(self) -> Result:
        """What `run` gives, once the lab is down."""
        result: Result | None = getattr(self._session and self._session.conductor, "result", None)
        if result is None:
            raise EmulationError("a lab has a result only after its `async with` block")
        return result

    async def show(self, topic: str, node: str | None = None) -> list[dict[str, Any]]:
        """Ask the switches, or one of them. The rows are those of `qosnet show --json`."""
        if topic == "calls":  # their terms are from the book, which lags behind the switches
            await self._live.catch_up()
        return await Views(self._live.conductor, self._scenario.features.views).show(topic, node)

    async def call(
        self,
        source: str,
        destination: str,
        *,
        rate: str,
        burst: str | None = None,
        max_delay: str | None = None,
        max_hops: int | None = None,
        slack: float | None = None,
        fixed_rate: bool | None = None,
        hold: str | None = None,
        port: int | Literal["any"] | None = None,
        id: str | None = None,
        peak: str | None = None,
        max_packet: str | None = None,
        source_port: int | None = None,
        two_way: bool | None = None,
        priority: int | None = None,
        protect: Literal["none", "local", "path"] | None = None,
        patient: bool | None = None,
        route: Sequence[str] | None = None,
        call_class: str | None = None,
    ) -> Outcome:
        """Place a call, and wait until it is accepted or rejected, and has any backups."""
        ends = {"id": id, "from": source, "to": destination}
        bounds = _given(max_delay=max_delay, max_hops=max_hops, slack=slack, fixed_rate=fixed_rate)
        body = _given(ends, rate=rate, burst=burst, **bounds, hold=hold, port=port)
        body |= _given(peak=peak, max_packet=max_packet, source_port=source_port, two_way=two_way)
        body |= _given({"class": call_class}, priority=priority, protect=protect, patient=patient)
        return outcome_of(await self._live.call(body | _given(route=route)))

    async def modify(self, id: str, *, rate: str) -> Outcome:
        """Change a call's rate without a gap. If that is not `accepted`, it keeps the old one."""
        return outcome_of(await self._live.modify({"id": id, "rate": rate}))

    def notes_on(self, id: str) -> list[str]:
        """What to know of a call: of its terms while it is up, and then if it carried nothing."""
        return self._live.notes_on(id)

    async def release(self, id: str, *, by: Literal["source", "destination"] = "source") -> bool:
        """End a call, and wait until no switch holds it. False if it was over already."""
        return await self._live.release(id, by)

    async def burst(
        self,
        source: str | None = None,
        destination: str | None = None,
        *,
        rate: str,
        route: Sequence[str] | None = None,
        virtual_path: str | None = None,
        hold: str | None = None,
        form: Literal["long", "short", "unreserved"] | None = None,
        packets: int | None = None,
        id: str | None = None,
    ) -> Outcome:
        """Send a burst between two nodes, along a `route` or on a `virtual_path`.

        A long one is waited for until it has its answer, any other until its packets have landed.
        """
        way = {"from": source, "to": destination, "route": route, "virtual_path": virtual_path}
        body = _given(way, id=id, rate=rate, hold=hold, form=form, packets=packets)
        return outcome_of(await self._live.burst(body))

    async def fail(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        index: int | None = None,
        silent: bool = False,
        oneway: bool = False,
        wait: bool = True,
        risk: str | None = None,
        partition: Sequence[str] | None = None,
        for_: str | None = None,
    ) -> float | None:
        """Fail a link, a node, a risk or a partition. With `wait`, gives what `converge` does."""
        flags = _given({"for": for_}, index=index, silent=silent or None, oneway=oneway or None)
        await self.play("fail", _target(a, b, risk, partition) | flags)
        return await self._converge_on("the failure") if wait else None

    async def flap(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        down: str,
        up: str,
        times: int,
        index: int | None = None,
        silent: bool = False,
        oneway: bool = False,
        risk: str | None = None,
        partition: Sequence[str] | None = None,
        wait: bool = True,
    ) -> float | None:
        """Fail and repair it so many times. With `wait`, it converges after the last repair."""
        flags = _given(index=index, silent=silent or None, oneway=oneway or None)
        timing = {"down": down, "up": up, "times": times}
        flap = await self._live.play("flap", _target(a, b, risk, partition) | flags | timing)
        return await self._converge_after(flap.lasts, "the flap") if wait else None

    async def pause(self, node: str, *, for_: str, wait: bool = True) -> float | None:
        """Stop a switch for a while. With `wait`, it converges after the switch has resumed."""
        earlier = self._remarks.count
        pause = await self._live.play("pause", {"node": node, "for": for_})
        if wait and self._remarks.since(earlier):
            return 0.0
        return await self._converge_after(pause.lasts, "the pause") if wait else None

    async def restore(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        index: int | None = None,
        wait: bool = True,
        risk: str | None = None,
        partition: Sequence[str] | None = None,
    ) -> float | None:
        """Undo `fail` or `pause` for what is named, or else for everything."""
        disturbances = self._live.conductor.convergence.disturbances
        earlier = len(disturbances)
        if target := _target(a, b, risk, partition):
            await self.play("restore", _given(target, index=index))
        else:
            faults = self._live.conductor.tracker(Faults)
            if faults.failed_links:
                await self.play("restore", {"link": "all"})
            # By name, since a node may be called `all`.
            for node in sorted({*faults.failed_nodes, *self._live.conductor.tracker(Pauses).until}):
                await self.play("restore", {"node": self.topology.nodes[node].name})
        if not wait:
            return None
        took = await self._converge_on("the repair")
        return took if len(disturbances) > earlier else 0.0

    async def impair(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        index: int | None = None,
        loss: str | None = None,
        duplicate: str | None = None,
        jitter: str | None = None,
    ) -> None:
        """Set all the impairments of a link, or of every link. Those left out go back to zero."""
        link = [a, b] if b is not None else a or "all"
        body = _given(link=link, index=index, loss=loss, duplicate=duplicate, jitter=jitter)
        await self.play("impair", body)

    async def change(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        capacity: str | None = None,
        delay: str | None = None,
        jitter: str | None = None,
        loss: str | None = None,
        queue: str | None = None,
        weight: int | None = None,
        index: int | None = None,
        oneway: bool = False,
        wait: bool = True,
    ) -> float | None:
        """Give a link, or every link, new figures. With `wait`, gives what `converge` does."""
        link = _given(link=[a, b] if b is not None else a or "all", index=index)
        figures = _given(capacity=capacity, delay=delay, jitter=jitter, loss=loss, queue=queue)
        await self.play("change", _given(link | figures, weight=weight, oneway=oneway or None))
        return await self._converge_on("the change") if wait else None

    async def occupy(
        self, a: str, b: str, *, rate: str, index: int | None = None, silent: bool = False
    ) -> None:
        """Set the background load from `a` to `b`. A rate of "0" frees it."""
        await self.play(
            "occupy", _given(link=[a, b], index=index, rate=rate, silent=silent or None)
        )

    async def mark(
        self,
        node: str,
        destination: str,
        *,
        class_: str | None = None,
        rate: str | None = None,
        burst: str | None = None,
        excess: Literal["drop", "best_effort"] | None = None,
        source: str | None = None,
        port: int | None = None,
        source_port: int | None = None,
        id: str | None = None,
    ) -> str:
        """Classify and police what enters the network at a node. Gives the mark's id."""
        named = {"id": id, "node": node, "to": destination, "from": source, "class": class_}
        body = _given(named, port=port, source_port=source_port, rate=rate, burst=burst)
        return cast(Mark, await self._live.play("mark", _given(body, excess=excess))).id

    async def unmark(self, id: str) -> None:
        await self.play("unmark", id)

    async def share(
        self,
        *,
        premium_share: str | None = None,
        assured_weights: Sequence[int] | Literal["none"] | None = None,
    ) -> None:
        """Change how the classes share every link. "none" takes a setting off."""
        await self.play(
            "share", _given(premium_share=premium_share, assured_weights=assured_weights)
        )

    async def traffic(
        self,
        source: str | None = None,
        destination: str | None = None,
        *,
        rate: str | None = None,
        protocol: Literal["udp", "tcp"] | None = None,
        congestion: str | None = None,
        traffic_class: str | None = None,
        call: str | None = None,
        port: int | None = None,
        size: str | None = None,
        burst: str | None = None,
        on: str | None = None,
        off: str | None = None,
        spacing: Literal["even", "poisson"] | None = None,
        hold: str | None = None,
        id: str | None = None,
        wait: bool = False,
    ) -> dict[str, Any]:
        """Start a flow, and give its row of flows.csv. With `wait`, that has its figures."""
        body = _given({"id": id, "from": source, "to": destination, "class": traffic_class})
        body |= _given(rate=rate, protocol=protocol, congestion=congestion, call=call, port=port)
        body |= _given(size=size, burst=burst, on=on, off=off, spacing=spacing, hold=hold)
        return await start_flow(self._live, body, wait)

    async def stop_traffic(self, id: str) -> dict[str, Any]:
        """End a flow, unless it has ended, and give its row of flows.csv."""
        return await stop_flow(self._live, id)

    async def play(self, kind: str, body: object) -> None:
        """Begin any event of the scenario format, such as `traffic` or `virtual_path`."""
        await self._live.play(kind, body)

    async def converge(self) -> float:
        """Wait until routing is at rest, and the calls that were hit are restored or dropped.

        Gives the seconds from the latest failure or repair, or else from the start, to the last
        change of a table.
        """
        conductor = self._live.conductor
        await self._live.converge()
        times = [entry.took for entry in conductor.convergence.disturbances]
        known = [
            took for took in (conductor.timing.initial_convergence, *times) if took is not None
        ]
        return known[-1] / SECOND

    async def sleep(self, time: str) -> None:
        """Let the network run for that long, on its own clock."""
        await self._live.sleep(parse_time(time))

    def command(self, node: str, *program: str) -> list[str]:
        """The arguments that run a program in a node, for `trio.run_process` and the like."""
        nodes = self._live.conductor.backend.nodes
        number = self.topology.node_id(node)
        need_ip("running a program in a node", self._backend)
        if not program:
            raise InputError("name a program to run in the node")
        assert nodes is not None
        return forward.command(nodes.enter(number), list(with_host_name(program, self.topology)))

    async def exec(self, node: str, *program: str) -> subprocess.CompletedProcess[str]:
        """Run a program in a node to its end, and give its status and output."""
        done = await trio.run_process(
            self.command(node, *program), capture_stdout=True, capture_stderr=True, check=False
        )
        output, errors = (data.decode(errors="replace") for data in (done.stdout, done.stderr))
        return subprocess.CompletedProcess(list(program), done.returncode, output, errors)

    @asynccontextmanager
    async def capture(
        self,
        to: str | os.PathLike[str] | Sink,
        links: Iterable[int | tuple[str, str]] = (),
        *,
        ip: bool = True,
    ) -> AsyncIterator[Capture]:
        """During the block, write pcapng to a new file, or hand it to an async function.

        `links` are ids or pairs of nodes; by default all. On `mininet` it takes IP traffic too,
        unless `ip` is false.
        """
        conductor = self._live.conductor
        chosen = {number for link in links for number in self._link_ids(link)}
        async with AsyncExitStack() as stack:
            if not callable(to):
                to = _writer(stack.enter_context(new_file(Path(to))))
            every = range(len(self.topology.links))
            yield await stack.enter_async_context(capturing(conductor, chosen or every, ip, to))

    async def _converge_after(self, span: int, event: str) -> float:
        await self._live.see_through(span)
        return await self._converge_on(event)

    @property
    def _remarks(self) -> Remarks:
        return self._live.conductor.tracker(Remarks)

    async def _feed(self, send: Sink, follow: bool) -> None:
        await feed(self._live.conductor, send, follow)

    async def _converge_on(self, event: str) -> float:
        with taken_effect(event):
            return await self.converge()

    @property
    def _live(self) -> Session:
        if self._session is None or not self._session.is_up:
            raise EmulationError("the lab is not up; use it inside `async with Lab(...) as lab`")
        return self._session

    def _link_ids(self, link: int | tuple[str, str]) -> tuple[int, ...]:
        if not isinstance(link, int):
            return self._scenario.parse_context().links(Value(link))[1]
        if not 0 <= link < len(self.topology.links):
            raise InputError(
                f"no link has the id {link}; the last is {len(self.topology.links) - 1}"
            )
        return (link,)


def _target(
    a: str | None, b: str | None, risk: str | None, partition: Sequence[str] | None
) -> dict[str, object]:
    return _given({"node": a} if b is None else {"link": [a, b]}, risk=risk, partition=partition)


def _writer(file: BinaryIO) -> Sink:
    def write(blocks: bytes) -> None:
        file.write(blocks)
        file.flush()

    return lambda blocks: trio.to_thread.run_sync(write, blocks)
