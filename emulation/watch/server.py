"""`qosnet watch`: serves the live page with Hypercorn, in a process apart from the lab.

GET /?token=T          the page
GET /moment?after=V    what is new since version V, once there is something;
                       with &series and &link=L, also what the charts show
POST /action           one of `actions.Action`, as JSON
"""

import signal
import socket
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

import trio
from hypercorn.config import Config
from hypercorn.trio import serve
from msgspec import DecodeError, json

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.lab import client
from qosnet.emulation.lab.tasks import first_of
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.view import overview
from qosnet.emulation.view.gather import network_of
from qosnet.emulation.view.live import Live
from qosnet.emulation.view.page import live_page
from qosnet.emulation.watch.actions import Action
from qosnet.emulation.watch.follower import Follower, read_feed
from qosnet.emulation.watch.guard import Guard
from qosnet.topologies.text.errors import InputError

_Receive = Callable[[], Awaitable[Any]]
_Answer = tuple[int, bytes, bytes]  # the status, the type and the body

_JSON, _HTML, _TEXT = b"application/json", b"text/html; charset=utf-8", b"text/plain; charset=utf-8"
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (b"content-security-policy", b"frame-ancestors 'none'"),
    (b"cross-origin-resource-policy", b"same-origin"),
]
_LONGEST_ACTION = 10_000
_PATIENCE_S = 2  # after which a page is answered though nothing is new


class Watch:
    """The ASGI application."""

    def __init__(self, lab: str, guard: Guard) -> None:
        self._lab = lab
        self._guard = guard
        self._news = trio.Event()
        self._page = b""
        self._follower = Follower(self._begin, lambda now: self._live.advance(now))
        self.is_ready = trio.Event()

    def take(self, chunk: bytes) -> None:
        self._follower.take(chunk)
        if not self._page:
            scenario, follower = self._scenario, self._follower
            facts = list(overview.facts(scenario, {"backend": follower.backend}, None))
            self._page = live_page(network_of(scenario, self._lab, facts, follower.carries_ip))
            self.is_ready.set()
        self._news.set()
        self._news = trio.Event()

    def _begin(self, scenario: Scenario, journal: Journal) -> None:
        self._scenario, self._live = scenario, Live(scenario, journal)

    async def __call__(self, scope: Any, receive: _Receive, send: Any) -> None:
        if scope["type"] == "lifespan":
            for _ in ("startup", "shutdown"):
                await send({"type": f"{(await receive())['type']}.complete"})
        if scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        if scope["type"] != "http":
            return
        try:
            status, kind, body = await self._answer(scope, receive)
        except (InputError, EmulationError, OSError) as error:
            status, kind = 400 if isinstance(error, InputError) else 409, _TEXT
            body = str(error).encode(errors="replace")
        headers = [(b"content-type", kind), (b"content-length", b"%d" % len(body)), *_HEADERS]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _answer(self, scope: Any, receive: _Receive) -> _Answer:
        headers = {key.decode("latin-1"): text.decode("latin-1") for key, text in scope["headers"]}
        query = dict(parse_qsl(scope["query_string"].decode("latin-1")))
        route = scope["method"], scope["path"]
        if refusal := self._guard.refusal(headers, query.get("token", ""), route == ("GET", "/")):
            return 403, _TEXT, refusal.encode()
        if route == ("GET", "/"):
            return 200, _HTML, self._page
        if route == ("GET", "/moment"):
            after, link = _number(query, "after") or 0, _number(query, "link")
            if after == self._live.version:
                with trio.move_on_after(_PATIENCE_S):
                    await self._news.wait()
            return 200, _JSON, json.encode(self._live.moment(after, "series" in query, link))
        if route == ("POST", "/action"):
            action = await _action(receive)
            work = partial(
                action.carry_out, partial(client.ask, self._lab), self._scenario.topology
            )
            result = await trio.to_thread.run_sync(work, abandon_on_cancel=True)
            return 200, _JSON, json.encode(result)
        return 404, _TEXT, b"there is no such page"


def _number(query: dict[str, str], key: str) -> int | None:
    try:
        return int(query[key]) if key in query else None
    except ValueError:
        raise InputError(f"{key}: expected a whole number") from None


async def _action(receive: _Receive) -> Action:
    body, more = b"", True
    while more:
        message = await receive()
        body, more = body + message.get("body", b""), message.get("more_body", False)
        if len(body) > _LONGEST_ACTION:
            raise InputError("that is too long for an action")
    try:
        action: Action = json.decode(body, type=Action)
    except (DecodeError, UnicodeError) as error:
        raise InputError(f"that is no action: {error}") from None
    return action


def watch(lab: str | None, port: int, announce: Callable[[str], object]) -> bool:
    """Until a signal comes, or the lab goes down. Gives whether it was the lab that did."""
    with client.connect(lab) as connection:
        try:
            listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(f"--port: cannot listen on {port}: {error.strerror}") from None
        try:
            return trio.run(_serve, connection, listener, announce)
        except BaseExceptionGroup as group:
            raise first_of(group) from None


async def _serve(
    connection: client.Connection, listener: socket.socket, announce: Callable[[str], object]
) -> bool:
    guard, config, over = Guard(listener.getsockname()[1]), Config(), trio.Event()
    application = Watch(connection.entry.name, guard)
    config.bind = [f"fd://{listener.detach()}"]
    config.loglevel, config.graceful_timeout, config.include_server_header = "ERROR", 0, False
    signalled = []

    def take(chunk: bytes) -> None:
        trio.from_thread.run_sync(application.take, chunk)

    async def follow() -> None:
        await trio.to_thread.run_sync(read_feed, connection, take, True, abandon_on_cancel=True)
        over.set()

    async def heed_signals() -> None:
        with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM, signal.SIGHUP) as signals:
            signalled.append(await anext(signals))
        connection.stop()  # the lab then ends the feed

    async with trio.open_nursery() as nursery:
        nursery.start_soon(follow)
        nursery.start_soon(heed_signals)
        await application.is_ready.wait()
        await nursery.start(partial(serve, application, config, shutdown_trigger=over.wait))
        announce(guard.address)
        await over.wait()
        nursery.cancel_scope.cancel()
    return not signalled
