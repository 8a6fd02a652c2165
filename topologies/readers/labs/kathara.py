"""Kathará's lab.conf, and Netkit's before it: devices on collision domains."""

import re
from collections import defaultdict

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.labs.wiring import End, Wiring
from qosnet.topologies.readers.lines import records
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.limits import check_size

_SETTING = re.compile(r"([\w.-]++)\s*+\[\s*+(\w++)\s*+\]\s*+=\s*+(.*)")
_ABOUT = re.compile(r"(lab_\w++|machines)\s*+=\s*+(.*)", re.IGNORECASE)
_VALUE = re.compile(r"""(?:"([^"]*+)"|'([^']*+)'|([^"'#]*+))\s*+;?\s*+(?:#.*)?""")
_DOMAIN = re.compile(r"([\w.-]++)(?:/[\da-fA-F:]++)?")  # a MAC address may follow


def read_kathara(text: str, draft: Draft) -> Topology:
    wiring = Wiring(draft)
    ports: dict[tuple[int, str], str] = {}
    software: dict[int, list[str]] = defaultdict(list)
    for line in records(text, draft):
        if about := _ABOUT.fullmatch(line):
            if about[1].lower() == "lab_name":
                draft.name = about[2].strip("\"'")
            elif about[1].lower() == "machines":
                for name in _value(about[2]).replace(",", " ").split():
                    software.setdefault(draft.ensure_node(name), [])
            continue
        setting = _SETTING.fullmatch(line)
        if setting is None:
            raise InputError(f"expected a line like r1[0]=A, found {quoted(line)}")
        node, key = draft.ensure_node(setting[1]), setting[2]
        software[node].append("" if key.isdecimal() else setting[3])
        if not key.isdecimal():
            continue
        if (node, key) in ports:
            raise InputError(f"interface {quoted(key)} of {quoted(setting[1])} is given twice")
        check_size(0, len(ports) // 2)
        if domain := _domain(_value(setting[3]), draft):
            ports[node, key] = domain
    draft.where = 0
    domains: dict[str, list[End]] = defaultdict(list)
    for (node, _), domain in ports.items():
        domains[domain].append((node, {}))
    for domain, ends in domains.items():
        wiring.segment(domain, ends)
    wiring.find_hosts((node, "", " ".join(words), "") for node, words in software.items())
    return wiring.finish()


def _value(text: str) -> str:
    match = _VALUE.fullmatch(text)
    if match is None:
        raise InputError(f"expected one value, with both its quotes or none, found {quoted(text)}")
    return "".join(match.groups("")).strip().removesuffix(";")


def _domain(value: str, draft: Draft) -> str:
    if value.lower().startswith("tap,"):
        draft.note("links: dropped {} to the host or outside the lab", "link")
        return ""
    match = _DOMAIN.fullmatch(value)
    if match is None:
        raise InputError(f"{quoted(value)} cannot name a collision domain: use letters and digits")
    return match[1]
