"""A conductor driven by hand: it plays events as they are asked for, and sees them through."""

import json
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import cast

import trio

from qosnet.emulation.conductor.conductor import Conductor
from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.events import NodeFailed
from qosnet.emulation.core.feature import Action
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.bursts.actions import Burst
from qosnet.emulation.features.bursts.results import BurstResults, exchange_loads
from qosnet.emulation.features.calls.actions import Call, Release
from qosnet.emulation.features.calls.modifications import Modifications, Modify
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.emulation.features.calls.unused import UnusedCalls
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.emulation.lab.history import History
from qosnet.emulation.lab.ids import CallIds
from qosnet.emulation.lab.tasks import beside, first_of
from qosnet.emulation.results.calls import COLUMNS, PROTECTION_COLUMNS
from qosnet.emulation.runner.runs import open_folder, place
from qosnet.emulation.scenario.model import Scenario
from qosnet.protocols.bursts.events import BurstAccepted, BurstEnded, BurstRejected
from qosnet.protocols.calls.events import (
    CallAccepted,
    CallModified,
    CallRejected,
    CallReleased,
    CallWaiting,
    ModifyRejected,
)
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.topologies.model import link_ends
from qosnet.topologies.text.documents import fold_key
from qosnet.topologies.text.errors import InputError, quoted

_POLL = 2 * MILLISECOND
_STRIDE = 50 * MILLISECOND
_PATIENCE = 60 * SECOND
_LANDING = 200 * MILLISECOND  # for a burst's last packets, beside the delay of its route


class Session:
    def __init__(self, scenario: Scenario, backend: type[Backend], out: Path | None) -> None:
        folder = None if out is None else open_folder(out, scenario)
        self._history = History(scenario, folder)
        self.conductor = conductor = Conductor(
            scenario,
            backend,
            folder,
            tapped=not backend.carries_ip,  # else a capture has sockets of its own
            on_tick=self._history.save_at_times,
        )
        self.is_up = False
        self._context = scenario.parse_context()
        self._ids = CallIds(conductor, self._context)
        self._turn = trio.StrictFIFOLock()
        self._restoring: dict[str, int] = {}  # call -> its source
        self._bursts: dict[str, set[type]] = {}  # those waited for -> the kinds of news of each
        self._exchanges_loads = False
        watch = conductor.journal.watch
        watch(CallAccepted, self._call_news, at_once=True)
        watch(CallRejected, self._call_news, at_once=True)
        watch(CallReleased, self._call_news, at_once=True)
        watch(CallWaiting, self._call_news, at_once=True)
        watch(NodeFailed, self._death, at_once=True)
        watch(BurstAccepted, self._burst_news, at_once=True)
        watch(BurstRejected, self._burst_news, at_once=True)
        watch(BurstEnded, self._burst_news, at_once=True)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Leaving it settles and audits the network. An exception only takes the network down."""
        conductor, raised = self.conductor, None
        try:
            async with conductor.running():
                await conductor.start()
                self.is_up = True
                async with beside(self._keep_playing, self._stop):
                    try:
                        yield
                    except trio.Cancelled:
                        raise
                    except BaseException as error:
                        raised = error  # the user's, which is no failure of the emulation
                if raised is None:
                    async with self._turn:
                        self._history.save(conductor.now())
                        await conductor.finish()
        except BaseExceptionGroup as group:
            raised = first_of(group)
        finally:
            self._history.save()
        if raised is not None:
            raise raised

    def parse(self, kind: str, body: object) -> Action:
        """Raises what the same event would in a scenario."""
        calls = dict(self._context.ids.get("call", {})) if kind == "traffic" else {}
        action = self.conductor.scenario.parse_action(kind, body, self._context)
        action.check(type(self.conductor.backend))
        if isinstance(action, Flow) and action.call and calls[action.call.id] != action.call:
            self._context.ids["call"] = calls
            raise InputError(f"call {quoted(action.call.id)} has no port, so nothing can ride it")
        return action

    async def play(self, kind: str, body: object) -> Action:
        """When it returns, the switches have had any command that the event gave them."""
        action: Action
        if fold_key(kind) == "call":
            # With no wait between the check and the placing, in which another task could place.
            action = await self._new_call(body)
            await self.conductor.play(action)
        else:
            flows = self._context.ids.setdefault("flow", {})
            earlier = len(flows)
            try:
                action = self.parse(kind, body)
            except (InputError, EmulationError):
                while len(flows) > earlier:
                    flows.popitem()  # so that the id of one that is refused can be tried again
                raise
            await self._begin(kind, body, action)
        await self.catch_up()
        return action

    async def call(self, body: Mapping[str, object]) -> Row:
        call = await self._new_call(body)
        with self._ids.awaiting(call.id):
            row = await place(self.conductor, call)
            if row["outcome"] == "accepted" and call.protect != "none":
                book = self.conductor.tracker(Calls).book
                await self.catch_up()
                await self._until(
                    lambda: not book.awaits_backups(call.id), f"call {call.id} got no backups"
                )
                now = book.row(call.id) or {}
                row |= {key: now.get(key) for key in PROTECTION_COLUMNS}
            elif row["outcome"] == "rejected":
                await self.catch_up()  # the reason is worded once the events are in order
                now = self.conductor.tracker(Calls).book.row(call.id) or {}
                row |= {key: now.get(key) for key in ("reason", "blocked_link")}
            return row

    async def modify(self, body: Mapping[str, object]) -> Row:
        """The call's row as it then stands, with the outcome of the modification."""
        conductor, modify = self.conductor, cast(Modify, self.parse("modify", body))
        book, name = conductor.tracker(Calls).book, modify.call
        with self._ids.awaiting(name):
            await self.catch_up()
            if ends := book.ends(name):
                conductor.backend.check_ready(ends[0])
            await self._begin("modify", body, modify)
            asked = conductor.tracker(Modifications).asked[-1]
            await self._until(lambda: asked.answer is not None, f"call {name} gave no answer")
            await self.catch_up()
            row = dict.fromkeys(COLUMNS) | {"id": name, "path": []} | (book.row(name) or {})
        if isinstance(asked.answer, CallModified):
            bound = asked.answer.delay_bound
            return row | {"delay_bound_s": None if bound is None else bound / SECOND}
        return row | {"outcome": "rejected", "cause": cast(ModifyRejected, asked.answer).cause}

    def notes_on(self, name: str) -> list[str]:
        """On a call's terms while it is up, and on what it carried once it is over."""
        if unused := self.conductor.tracker(UnusedCalls).row(name):
            return [unused["note"]]
        call = self._context.ids.get("call", {}).get(name)
        is_up = self.conductor.tracker(Calls).book.ends(name) is not None
        return list(call.notes()) if is_up and isinstance(call, Call) else []

    async def release(self, name: str, by: str) -> bool:
        body = name if by == "source" else {"id": name, "by": by}
        release = cast(Release, self.parse("release", body))
        with self._ids.awaiting(release.call):
            if not await self._lingers(release.call):
                return False
            if ends := self.conductor.tracker(Calls).book.ends(release.call):
                self.conductor.backend.check_ready(ends[release.by_destination])
            await self._begin("release", body, release)
            began = self.conductor.now()
            with taken_effect("the release"):
                while await self._lingers(release.call):
                    await self._pause(began, f"call {name} is still held somewhere", 5 * _POLL)
        return True

    async def burst(self, body: Mapping[str, object]) -> Row:
        """A long burst is followed to its source's answer, and any other to its last packet."""
        conductor, burst = self.conductor, cast(Burst, self.parse("burst", body))
        conductor.backend.check_ready(burst.source)
        if not self._exchanges_loads:
            await exchange_loads(conductor)
            self._exchanges_loads = True
        is_long = burst.command.form == "long"
        last = {BurstRejected, BurstEnded, *([BurstAccepted] if is_long else [])}
        news = self._bursts[burst.id] = set()
        try:
            await self._begin("burst", body, burst)
            await self._until(
                lambda: bool(news & last) or not conductor.alive(burst.source),
                f"burst {burst.id} was neither accepted nor rejected",
                burst.lasts,
            )
            there_and_back = sum(end.delay_ns for end in link_ends(conductor.topology))
            deadline = conductor.now() + min(there_and_back, 2 * SECOND) + _LANDING
            while True:
                await self.catch_up()
                row = dict(conductor.tracker(BurstResults).row(burst.id) or {})
                has_landed = row["outcome"] == "accepted" and not row["packets_lost"]
                if is_long or has_landed or BurstRejected in news or conductor.now() > deadline:
                    return row
                await self.sleep(5 * _POLL)
        finally:
            del self._bursts[burst.id]

    async def converge(self) -> None:
        """Also waits for the calls that a failure has hit to be set up again, or dropped."""
        await self.conductor.converge()
        hit = set(self._restoring)
        await self._until(
            lambda: hit.isdisjoint(self._restoring), "some calls are still being set up again"
        )

    async def sleep(self, span: int) -> None:
        conductor = self.conductor
        if not conductor.backend.virtual_time:
            await trio.sleep(span / SECOND)
            return
        until = conductor.now() + span
        while True:
            # In slices, as virtual time never yields to other tasks by itself.
            await conductor.advance(min(until, conductor.now() + SECOND))
            await trio.lowlevel.checkpoint()
            if conductor.now() >= until:
                return

    async def see_through(self, span: int) -> None:
        """Until an event that began just now, and lasts this long, has played its last part."""
        end = self.conductor.now() + span
        await self.sleep(span)
        await self._until(lambda: self.conductor.next_due > end, "the lab has fallen behind")

    async def _keep_playing(self) -> None:
        """It stops by itself, since cancelling it could cut an event in half."""
        while self.is_up and not self.conductor.backend.virtual_time:
            await self.conductor.advance(self.conductor.now() + _STRIDE)

    def _stop(self) -> None:
        self.is_up = False

    async def _begin(self, kind: str, body: object, action: Action) -> None:
        async with self._turn:
            now = self.conductor.now()
            with trio.CancelScope(shield=True):
                await self.conductor.play(action)
            self._record(now, kind, body, action)

    def _record(self, now: int, kind: str, body: object, action: Action) -> None:
        self._history.add(now, kind, self._ids.stored(fold_key(kind), _with_id(body, action)))

    async def _new_call(self, body: object) -> Call:
        if self._ids.may_clash(body):
            await self.catch_up()
        call = self._ids.parse(body)
        self._record(self.conductor.now(), "call", body, call)
        return call

    async def catch_up(self) -> None:
        """By their answers the switches have reported all that they did before the question."""
        conductor = self.conductor
        async with self._turn:
            asked_at = conductor.backend.now()
            await conductor.backend.ask_those_awake(conductor.live_nodes(), "status")
        conductor.journal.release(asked_at)

    async def _lingers(self, name: str) -> bool:
        """Whether a call is in progress, or some switch has yet to hear that it is over."""
        conductor = self.conductor
        async with self._turn:
            asked_at = conductor.backend.now()
            nodes = conductor.live_nodes()
            answers = await conductor.backend.ask_those_awake(nodes, f"calls/{name}")
        conductor.journal.release(asked_at)
        return any(answers.values()) or conductor.tracker(Calls).book.ends(name) is not None

    async def _until(self, condition: Callable[[], bool], complaint: str, longer: int = 0) -> None:
        began = self.conductor.now()
        while not condition():
            await self._pause(began, complaint, _POLL, longer)

    async def _pause(self, began: int, complaint: str, span: int, longer: int = 0) -> None:
        waited = self.conductor.now() - began
        if waited > SECOND:  # a wait that is soon over did not need the stopped switch
            self.conductor.backend.check_switches()
        if waited > _PATIENCE + longer:
            raise EmulationError(f"gave up waiting: {complaint}")
        await self.sleep(span)

    def _call_news(self, event: CallAccepted | CallRejected | CallReleased | CallWaiting) -> None:
        if isinstance(event, CallReleased) and event.restoring:
            self._restoring[event.call] = event.node
        elif self._restoring.get(event.call) == event.node:
            del self._restoring[event.call]

    def _death(self, event: NodeFailed) -> None:
        self._restoring = {call: at for call, at in self._restoring.items() if at != event.node}

    def _burst_news(self, event: BurstAccepted | BurstRejected | BurstEnded) -> None:
        if event.burst in self._bursts:
            self._bursts[event.burst].add(type(event))


@contextmanager
def taken_effect(what: str) -> Iterator[None]:
    """Around the wait that follows an event, so that its error does not read as a refusal."""
    try:
        yield
    except EmulationError as error:
        raise EmulationError(f"{what} was applied, but {error}") from None


def _with_id(body: object, action: Action) -> object:
    """As plain data, and with the id that was made up for it, which a replay might not repeat."""
    if isinstance(body, Mapping):
        body = {**({"id": action.id} if hasattr(action, "id") else {}), **body}
    return json.loads(json.dumps(body, default=str))
