"""`net.iperf` and `waitListening`.

Mininet's own kill every iperf in sight, need telnet, and wait for ever on iperf 2.1's output.
"""

import re
import select
import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from mininet.log import error, output

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.programs.tools import need_program
from qosnet.emulation.mn.notes import note

_RATE = re.compile(r"[\d.]+ \w+/sec")
_REPORT_PATIENCE_S = 10  # after the client has ended, for what is still queued
_POLL_S = 0.01


def iperf(
    net: Any,
    hosts: Sequence[Any] | None = None,
    l4Type: str = "TCP",
    udpBw: str = "10M",
    fmt: str | None = None,
    seconds: float = 5,
    port: int = 5001,
) -> list[str]:
    """The server's rate and the client's, after `udpBw` for UDP."""
    need_program("iperf", "net.iperf()")
    if l4Type not in ("TCP", "UDP"):
        raise ValueError(f"Unexpected l4 type: {l4Type}")
    client, server = hosts or (net.hosts[0], net.hosts[-1])
    output("*** Iperf: testing", l4Type, "bandwidth between", client, "and", server, "\n")
    taken = _bound_ports(server, l4Type)
    if port in taken:
        note(f"{server} has a server on port {port} already, so iperf takes the next that is free")
        port = next(other for other in range(port, 65536) if other not in taken)
    is_udp = l4Type == "UDP"
    common = ["iperf", "-p", str(port), *["-u"] * is_udp, *(["-f", fmt] if fmt else [])]
    with server.popen([*common, "-s"], stderr=subprocess.STDOUT, bufsize=0) as listener:
        try:
            while port not in _bound_ports(server, l4Type) and listener.poll() is None:
                time.sleep(_POLL_S)
            said = client.cmd([*common, "-t", seconds, "-c", server.IP(), *["-b", udpBw] * is_udp])
            # What the server reports back to a UDP client comes after the client's own rate.
            if not (sent := _RATE.findall(said.partition("Server Report")[0])):
                raise EmulationError(f"iperf from {client} to {server} failed: {said.strip()}")
            result = [udpBw] * is_udp + [_reported_rate(listener), sent[-1]]
        finally:
            listener.kill()
    output(f"*** Results: {result}\n")
    return result


def _bound_ports(node: Any, transport: str) -> set[int]:
    listening = "0A" if transport == "TCP" else "07"
    rows = [line.split() for line in node.cmd(f"cat /proc/net/{transport.lower()}").splitlines()]
    return {int(row[1].partition(":")[2], 16) for row in rows if row[3:4] == [listening]}


def _reported_rate(listener: Any) -> str:
    text, poller = "", select.poll()
    poller.register(listener.stdout)
    while not (found := _RATE.search(text)):
        more = listener.stdout.read(4096) if poller.poll(1000 * _REPORT_PATIENCE_S) else b""
        if not more:
            error(f"could not parse iperf output: {text}")
            return ""
        text += more.decode(errors="replace")
    return found[0]


def wait_listening(
    client: Any = None, server: Any = "127.0.0.1", port: int = 80, timeout: float | None = None
) -> bool:
    address = server if isinstance(server, str) else server.IP()
    deadline = time.monotonic() + (timeout or float("inf"))
    while True:
        with client.namespace.entered() if client else nullcontext():
            probe = socket.socket()
        with probe:
            probe.settimeout(timeout or None)
            try:
                probe.connect((address, int(port)))
                return True
            except (ConnectionRefusedError, TimeoutError):
                if time.monotonic() >= deadline:
                    error(f"could not connect to {server} on port {port}\n")
                    return False
            except OSError as failure:
                error(f"no route to {server}: {failure.strerror}\n")
                return False
        time.sleep(10 * _POLL_S)
