"""Reads a lab's feed into a journal."""

import json
from collections.abc import Callable
from pathlib import Path

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.journal import Journal
from qosnet.emulation.lab.client import Connection
from qosnet.emulation.results.events import EventReader, replay_events
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.view.gather import read_setting
from qosnet.emulation.view.log import NOTES
from qosnet.topologies.text.errors import InputError


class Follower:
    """Give `take` each chunk. `begin` is called with the first, to watch the journal."""

    backend: str
    carries_ip: bool

    def __init__(
        self,
        begin: Callable[[Scenario, Journal], object],
        advance: Callable[[int], object] = lambda now: None,
    ) -> None:
        self._begin = begin
        self._advance = advance
        self._journal = Journal(in_order=True)
        self._reader: EventReader | None = None

    def take(self, chunk: bytes) -> None:
        if not chunk.endswith(b"\n"):
            return  # the lab went down in the middle of it
        if self._reader is None:
            self._catch_up(**json.loads(chunk))
            return
        now, *lines = chunk.splitlines(keepends=True)
        self._advance(int(now))
        self._journal.events(list(self._reader.read(lines)))

    def _catch_up(self, folder: str, size: int, backend: str, carries_ip: bool) -> None:
        self.backend, self.carries_ip = backend, carries_ip
        scenario, journal = read_setting(Path(folder)), self._journal
        self._begin(scenario, journal)
        replay_events(Path(folder, "events.jsonl"), scenario.topology, journal, NOTES, size)
        self._reader = EventReader(scenario.topology, journal.watched(), NOTES)


def read_feed(connection: Connection, take: Callable[[bytes], object], follow: bool) -> None:
    """With `follow`, until the lab goes down or the connection is stopped."""
    connection.send("feed", follow=follow)
    try:
        connection.result(take)
    except InputError as error:
        if str(error) != "a lab cannot feed":
            raise
        raise EmulationError(
            "an earlier release of qosnet started this lab; start it again"
        ) from None
