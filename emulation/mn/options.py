"""What `mn` does with its options, when there is no script."""

import shlex
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mininet import cli, link, net, node, nodelib
from mininet.log import LEVELS, info, setLogLevel
from mininet.util import ipAdd, netParse, specialClass, splitArgs

from qosnet.emulation.mn.notes import note
from qosnet.emulation.mn.workspace import NO_OPENFLOW
from qosnet.topologies.readers.mininet.source import compile_script
from qosnet.topologies.readers.mininet.stock import EXAMPLES, limit_size, stock_topos
from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError, quoted, suggestion


def _choices() -> dict[str, dict[str, Any]]:
    """By the names under which a `--custom` file adds to them."""
    ovs = dict.fromkeys(("default", "ovs", "ovsk"), node.OVSSwitch)
    others = {"user": node.UserSwitch, "ivs": node.IVSSwitch, "lxbr": nodelib.LinuxBridge}
    limited = dict.fromkeys(("rt", "cfs"), node.CPULimitedHost)
    return {
        "topos": stock_topos(),
        "switches": ovs | others | {"ovsbr": node.OVSBridge},
        "hosts": {"proc": node.Host} | limited,
        "controllers": {
            **dict.fromkeys(("default", "ref"), node.Controller),
            "ovsc": node.OVSController,
            "nox": node.NOX,
            "remote": node.RemoteController,
            "ryu": node.Ryu,
            "none": node.NullController,
        },
        "links": {"default": link.Link, "tc": link.TCLink, "tcu": link.TCULink, "ovs": link.Link},
        "tests": {
            "pingall": lambda mn, *a, **k: not mn.pingAll(*a, **k),
            "pingpair": lambda mn: not mn.pingPair(),
            "iperf": lambda mn, *a, **k: mn.iperf(*a, **k),
            "iperfudp": lambda mn, *a, **k: mn.iperf(*a, l4Type="UDP", **k),
            "all": lambda mn: not mn.pingAll() and mn.iperf(),
            "cli": lambda mn: cli.CLI(mn, stdin=sys.stdin),
            **dict.fromkeys(("none", "build"), lambda _: None),
        },
    }


def run(given: dict[str, Any]) -> int:
    """The exit status, which is 1 if a test of pings lost any."""
    options, choices, began = SimpleNamespace(**given), _choices(), time.monotonic()
    if options.version:
        print(net.VERSION)
        return 0
    setLogLevel(_chosen("verbosity", {level: level for level in LEVELS}, options.verbosity))
    custom: dict[str, Any] = {}
    for file in options.custom:
        sys.argv = [file]
        names = {"__name__": "custom", "__file__": file}
        exec(compile_script(read_text(Path(file)), file, note), names)
        custom |= names
        for key, table in choices.items():
            table.update(custom.pop(key, {}))
    if "validate" in custom:
        custom["validate"](options)
    tests = [_test(choices["tests"], text) for each in options.test for text in each.split("+")]
    topo = _topo(choices["topos"], options.topo)
    _check_subnet(options.ipbase, len(topo.hosts()))
    mn = custom.get("Mininet", net.Mininet)(
        topo=topo,
        switch=_class("switch", choices["switches"], options.switch),
        host=_class("host", choices["hosts"], options.host),
        controller=[_class("controller", choices["controllers"], c) for c in options.controller],
        link=_class("link", choices["links"], options.link),
        ipBase=options.ipbase,
        xterms=options.xterms,
        autoSetMacs=options.mac,
        autoStaticArp=options.arp,
        autoPinCpus=options.pin,
    )
    if options.pin:
        node.CPULimitedHost.setCPUs(None)
    if options.listenport:
        note(f"--listenport does nothing: {NO_OPENFLOW}")
    if options.nat:
        mn.addNAT().configDefault()
    prompt = custom.get("CLI", cli.CLI)
    if options.pre:
        prompt(mn, script=options.pre)
    mn.start()
    verdicts = [test(mn) for test in tests]
    if not tests:
        prompt(mn, stdin=sys.stdin)
    if options.post:
        prompt(mn, script=options.post)
    mn.stop()
    info(f"completed in {time.monotonic() - began:.3f} seconds\n")
    return int(any(verdict is False for verdict in verdicts))


def _chosen(flag: str, table: dict[str, Any], name: str) -> Any:
    if name not in table:
        raise InputError(f"--{flag}: unknown {quoted(name)}{suggestion(name, table)}")
    return table[name]


def _class(flag: str, table: dict[str, Any], text: str) -> Any:
    name, arguments, keywords = splitArgs(text)
    kind = _chosen(flag, table, name)
    if flag == "link" and keywords and kind is link.Link:
        raise InputError(f"--link: only tc takes figures, as in tc{text.removeprefix(name)}")
    if flag == "link" and arguments and kind in (link.Link, link.TCLink, link.TCULink):
        raise InputError(f"--link {text}: name each figure, as in tc,bw=10,delay=5ms")
    if not isinstance(kind, type):
        return partial(kind, *arguments, **keywords)
    return specialClass(kind, append=arguments, defaults=keywords) if "," in text else kind


def _topo(table: dict[str, Any], text: str) -> Any:
    name, arguments, keywords = splitArgs(text)
    if name not in table and set(name) & set(":/."):
        raise InputError(
            f"--topo takes Mininet's topologies ({', '.join(table)}) and those of a --custom file;"
            f" for others: qosnet up {shlex.quote(text)} --backend mininet, then qosnet prompt"
        )
    factory = _chosen("topo", table, name)
    limit_size()
    try:
        return factory(*arguments, **keywords)
    except Exception as error:
        if factory not in stock_topos().values():
            raise
        raise InputError(f"--topo {text}: {error}; write it like {EXAMPLES[name]}") from None


def _check_subnet(text: str, hosts: int) -> None:
    try:
        first, length = netParse(text)
        ipAdd(hosts, length, first)
    except (ValueError, AssertionError):
        raise InputError(
            f"--ipbase: {quoted(text)} is no subnet for {hosts} hosts; write it like 10.0.0.0/8"
        ) from None


def _test(table: dict[str, Any], text: str) -> Callable[[Any], object]:
    """One of the table's, or any method of the network."""
    name, arguments, keywords = splitArgs(text)
    test = table.get(name) or table.get(name.lower()) or getattr(net.Mininet, name, None)
    chosen = test or _chosen("test", table, name)
    return lambda mn: chosen(mn, *arguments, **keywords)
