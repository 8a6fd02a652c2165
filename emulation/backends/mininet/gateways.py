"""Which addresses the switches find behind each link to a host.

Our switches forward by IP address, where Mininet's would pass a frame to the gateway that its
sender chose. So a host that forwards, as a script's Linux router does, stands for the addresses to
which it is the shortest way.
"""

from collections.abc import Mapping
from typing import NamedTuple

from qosnet.topologies.model import Topology


class HostState(NamedTuple):
    by_link: dict[int, list[str]]  # its addresses on its links to switches
    ips: list[str]  # all that it has
    forwards: bool


def claims(topology: Topology, hosts: Mapping[int, HostState]) -> dict[tuple[int, int], list[str]]:
    """By host and link. Its own addresses on that link come first."""
    found = {
        (host, link): list(ips)
        for host, each in hosts.items()
        for link, ips in each.by_link.items()
    }
    if all(len(each.ips) <= 1 for each in hosts.values()):
        return found
    # A segment is switches that reach each other, and goes by the id of one of them.
    place = list(range(len(topology.nodes)))
    neighbours = topology.neighbors()
    for start in range(len(place)):
        waiting = [start] if start not in hosts and place[start] == start else []
        for switch in waiting:
            for other in neighbours[switch]:
                if other not in hosts and other != start and place[other] != start:
                    place[other] = start
                    waiting.append(other)
    ways: dict[int, list[tuple[int, int]]] = {each: [] for each in place}  # to a place, by a link
    for number, link in enumerate(topology.links):
        if (a := place[link.a]) != (b := place[link.b]):
            ways[a].append((b, number))
            ways[b].append((a, number))
    for segment in ways.keys() - hosts.keys():
        taken = {_bare(ip) for first in ways[segment] for ip in found[first]}
        for host, first in _first_hops(segment, ways, hosts).items():
            for ip in hosts[host].ips if host in hosts else ():
                if _bare(ip) not in taken:
                    taken.add(_bare(ip))
                    found[first].append(ip)
    return found


def _first_hops(
    segment: int, ways: Mapping[int, list[tuple[int, int]]], hosts: Mapping[int, HostState]
) -> dict[int, tuple[int, int]]:
    """For each place that it reaches, the nearest first, the host and link that lead there."""
    firsts = {host: (host, link) for host, link in reversed(ways[segment])}
    waiting = list(dict.fromkeys(host for host, _ in ways[segment]))
    for place in waiting:
        if place not in hosts or hosts[place].forwards:
            for other, _ in ways[place]:
                if other != segment and other not in firsts:
                    firsts[other] = firsts[place]
                    waiting.append(other)
    return {place: firsts[place] for place in waiting}


def _bare(ip: str) -> str:
    return ip.partition("/")[0]
