"""Hosts' addresses, as a summary lists them and as a switch's tables do."""

from collections.abc import Iterable

from qosnet.protocols.linkstate.messages import LONGEST_RUN, AddressRun
from qosnet.protocols.linkstate.view import View

Ips = dict[int, tuple[int, ...]]  # by host


def known_ips(views: Iterable[View]) -> Ips:
    """Of all hosts in these views, and in the other groups there. A later view's word counts."""
    found: Ips = {}
    for view in views:
        listed: Ips = {}
        for ad in view.nodes.values():
            for run in ad.summary.ips if ad.summary else ():
                for step in range(min(run.count, 2**32 - run.ip)):
                    listed[run.host + step] = (*listed.get(run.host + step, ()), run.ip + step)
        found |= listed | view.ips
    return found


def as_runs(ips: Ips) -> tuple[AddressRun, ...]:
    runs: list[AddressRun] = []
    for host, ip in ((node, each) for node in sorted(ips) for each in ips[node]):
        last = runs[-1] if runs else None
        if last and host - last.host == ip - last.ip == last.count < LONGEST_RUN:
            runs[-1] = AddressRun(last.host, last.ip, last.count + 1)
        else:
            runs.append(AddressRun(host, ip, 1))
    return tuple(runs)
