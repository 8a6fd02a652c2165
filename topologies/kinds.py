"""The kinds of node, and the attributes that only some kinds have."""

import shlex
from ipaddress import IPv4Interface

from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted, suggestion

SWITCH, HOST, EXTERNAL = KINDS = ("switch", "host", "external")


def noun_of(kind: str) -> str:
    return "external node" if kind == EXTERNAL else kind


def parse_kind(text: str) -> str:
    if text not in KINDS:
        raise InputError(f"unknown kind {quoted(text)}{suggestion(text, KINDS)}")
    return text


def parse_ip(text: str) -> str:
    """`10.0.0.1`, or with the length of its subnet's prefix, `10.0.1.5/24`."""
    try:
        interface = IPv4Interface(text.strip())
    except ValueError:
        raise InputError(
            f"{quoted(text)} is no IPv4 address: write it like 10.0.0.1 or 10.0.1.5/24"
        ) from None
    ip = interface.ip
    if ip.is_loopback or ip.is_multicast or ip.is_reserved or not ip.packed[0]:
        raise InputError(f"no host can have the address {ip}")
    return str(interface) if "/" in text else str(ip)


def read_kind(value: Value) -> str:
    return value.parse(parse_kind)


def read_ip(value: Value) -> str:
    return value.parse(parse_ip)


def read_start(value: Value) -> tuple[str, ...]:
    """A program and its arguments: a list, or one line that is split as a shell would."""
    if value.is_list:
        return tuple(word.text() for word in value.items())
    try:
        return tuple(shlex.split(value.text()))
    except ValueError as error:
        raise value.error(f"cannot split {quoted(value.text())} into words: {error}") from None
