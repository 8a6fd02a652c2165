"""The ports in a cabling sheet, which tell one cable from another."""

import re

from qosnet.topologies.readers import headings
from qosnet.topologies.readers.counts import Pairs
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.layout import PORT_NAME, Layout
from qosnet.topologies.text.errors import quoted

_WITH_PORT = re.compile(rf"(.+?)(?:[-:. ]{PORT_NAME}|:\d+)")


def devices_and_ports(table: Layout, draft: Draft) -> tuple[Pairs, Pairs]:
    """Each row's two nodes, and its two ports, which are blank unless every row has both."""
    pairs = table.pairs()
    devices = _without_ports(pairs, draft)
    if devices != pairs:
        found = [(a[len(x) :], b[len(y) :]) for (a, b), (x, y) in zip(pairs, devices, strict=True)]
    else:
        found = _port_columns(table)
    # One end says Gi0/1 where the other says GigabitEthernet0/1.
    ports = [(_numbers(a), _numbers(b)) for a, b in found]
    is_complete = ports and all(a and b for a, b in ports)
    return devices, ports if is_complete else [("", "")] * len(pairs)


def _numbers(port: str) -> str:
    return "/".join(re.findall(r"\d+", port))


def _port_columns(table: Layout) -> Pairs:
    columns = [column for column, word in enumerate(table.headings) if headings.is_port(word)]
    return table.pairs(ends=(columns[0], columns[1])) if len(columns) == 2 else []


def _without_ports(pairs: Pairs, draft: Draft) -> Pairs:
    """In a list of cables such as `r1:eth1,r2:eth3`, no end is on two of them."""
    if not all(len(name) < 300 and _WITH_PORT.fullmatch(name) for pair in pairs for name in pair):
        return pairs
    cables = {frozenset(pair) for pair in pairs}
    devices = {
        name: match[1]
        for cable in cables
        for name in cable
        if (match := _WITH_PORT.fullmatch(name))
    }
    ends = {name: (device, _numbers(name[len(device) :])) for name, device in devices.items()}
    by_number = {frozenset(ends[name] for name in cable) for cable in cables}
    is_cabling = len(devices) == 2 * len(cables) or len(set(ends.values())) == 2 * len(by_number)
    if not is_cabling or len(set(devices.values())) in (1, len(devices)):
        return pairs
    draft.note(f"names: took the ports off names such as {quoted(pairs[0][0])}")
    return [(devices[a], devices[b]) for a, b in pairs]
