"""What befell each call's backups, which the book of calls forgets as it goes."""

from qosnet.emulation.core.journal import Journal
from qosnet.emulation.features.calls.book import CallObserver, CallRecord
from qosnet.emulation.view.frames import Seconds
from qosnet.emulation.view.model import Attempt, Standby, Takeover
from qosnet.protocols.calls.events import CallProtected, CallSwitched

News = list[CallProtected | CallSwitched]
_MOST_KEPT = 40  # of one call


class Backups(CallObserver):
    def __init__(self, journal: Journal) -> None:
        self._news: dict[str, News] = {}
        self._closed: tuple[CallRecord | None, News] = None, []
        journal.watch(CallProtected, self._add)
        journal.watch(CallSwitched, self._add)

    def of(self, call: CallRecord) -> News:
        """Later observers may still ask of a call that has just been closed."""
        return self._closed[1] if call is self._closed[0] else self._news.get(call.offer.call, [])

    def closed(self, call: CallRecord) -> None:
        self._closed = call, self._news.pop(call.offer.call, [])

    def _add(self, event: CallProtected | CallSwitched) -> None:
        news = self._news.setdefault(event.call, [])
        news.append(event)
        del news[:-_MOST_KEPT]


def add_backups(attempt: Attempt, news: News, seconds: Seconds) -> None:
    for event in news:
        links = attempt.reply_links if event.is_reply else attempt.links
        if (event.attempt, list(event.links)) != (attempt.number, links):
            continue
        time = seconds(event.time)
        if isinstance(event, CallSwitched):
            way = event.new_path, event.new_links
            attempt.takeovers.append(Takeover(time, event.is_reply, event.node, *way))
        else:
            ways = list(zip(event.backup_paths, event.backup_links, strict=True))
            bare = list(zip(event.bare, event.causes, strict=True))
            attempt.standbys.append(Standby(time, event.is_reply, len(event.protected), bare, ways))
