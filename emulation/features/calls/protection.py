"""What the book of calls knows of a call's backups."""

from collections.abc import Callable, Sequence

from msgspec import Struct

from qosnet.emulation.core.sheets import Row
from qosnet.protocols.calls.causes import LINK_DOWN
from qosnet.protocols.calls.events import CallAccepted, CallProtected, CallSwitched

Way = tuple[tuple[int, ...], tuple[int, ...]]  # nodes and links
_Key = tuple[int, bool, tuple[int, ...]]


def _key(event: CallProtected | CallSwitched) -> _Key:
    return event.attempt, event.is_reply, event.links


def _keys(route: CallAccepted) -> list[_Key]:
    ways = (route.attempt, False, route.links), (route.attempt, True, route.reply_links)
    return [way for way in ways if way[2]]


class Protection(Struct, gc=False):
    """By route, since the news of one may come before its source has accepted it."""

    reports: dict[_Key, CallProtected] = {}
    lasting: dict[_Key, CallProtected] = {}  # less those of a backup that a failure has just taken
    switches: dict[_Key, list[CallSwitched]] = {}
    was_bare: bool = False

    def take(self, event: CallProtected | CallSwitched) -> None:
        key = _key(event)
        if isinstance(event, CallSwitched):
            self.switches.setdefault(key, []).append(event)
            return
        self.reports[key] = event
        if LINK_DOWN not in event.causes or key not in self.lasting:
            self.lasting[key] = event

    def forget(self, attempt: int) -> None:
        for known in (self.reports, self.lasting, self.switches):
            for key in [key for key in known if key[0] <= attempt]:
                del known[key]

    def is_known(self, route: CallAccepted) -> bool:
        return all(key in self.reports or key in self.switches for key in _keys(route))

    def has_switched(self, route: CallAccepted) -> bool:
        return any(key in self.switches for key in _keys(route))

    def ways(self, route: CallAccepted) -> list[Way]:
        """Those that its packets take, there and back."""
        ways = [(route.path, route.links), (route.reply_path, route.reply_links)]
        for index, key in enumerate(_keys(route)):
            if switches := self.switches.get(key):
                # Of several switches that would turn packets aside, the first on the route does.
                places = [ways[index][0].index(each.node) for each in switches]
                first = switches[places.index(min(places))]
                ways[index] = first.new_path, first.new_links
        return ways

    def links_taken(self, route: CallAccepted, is_dark: Callable[[int, int], bool]) -> list[int]:
        """By packets that a switch's data plane turns aside where `is_dark(switch, link)`."""
        taken: list[int] = []
        for key, (path, links) in zip(_keys(route), self.ways(route), strict=False):
            report = self.reports.get(key)
            backups = zip(report.backup_paths, report.backup_links, strict=True) if report else ()
            aside = {nodes[0]: backup for nodes, backup in backups}
            for node, link in zip(path, links, strict=False):
                if node in aside and is_dark(node, link):
                    taken += aside[node]
                    break
                taken.append(link)
        return taken

    def backups(self, route: CallAccepted) -> list[list[tuple[int, int]]]:
        """Each as a route, which begins with the hop before its first switch."""
        found = []
        for key, hops in zip(_keys(route), route.routes, strict=True):
            before = dict(zip((node for _, node in hops[1:]), hops, strict=False))
            report = None if key in self.switches else self.reports.get(key)
            if report is None:
                continue
            for path, links in zip(report.backup_paths, report.backup_links, strict=True):
                first = [before[path[0]]] if path[0] in before else []
                found.append([*first, *zip(links, path, strict=False)])
        return found

    def cells(self, route: CallAccepted, names: Sequence[str], is_over: bool) -> Row:
        known = self.lasting if is_over else self.reports
        reports = [known[key] for key in _keys(route) if key in known]
        if len(reports) < len(_keys(route)):
            return {"protected": 0.0}
        protected, bare = (sum(len(getattr(e, k)) for e in reports) for k in ("protected", "bare"))
        return {
            "protected": protected / (protected + bare) if protected else 0.0,
            "bare_links": [link for each in reports for link in each.bare],
            "bare_causes": [cause for each in reports for cause in each.causes],
            "backup_paths": [[names[n] for n in path] for e in reports for path in e.backup_paths],
        }
