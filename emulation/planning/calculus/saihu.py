"""Saihu's output-port format, which it passes on to DNC, panco and xTFA."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from qosnet.emulation.planning.calculus.curves import Bucket, RateLatency, least
from qosnet.emulation.planning.calculus.network import Flow, Network, Route, Server
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted, suggestion
from qosnet.topologies.text.units import parse_number, split_quantity

_MULTIPLES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "E": 1e18}
_FRACTIONS = {"m": 1e-3, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18} | dict.fromkeys("uµμ", 1e-6)
# Unlike ours, these tell bits from bytes, and milli from mega, by letter case, and are not rounded.
_TIMES, _SIZES = {"s": 1, "m": 60, "h": 3600}, {"b": 1 / 8, "B": 1}
_RATES = {f"{d}p{t}": size / time for d, size in _SIZES.items() for t, time in _TIMES.items()}
_UNITS: dict[str, dict[str, float]] = {
    kind: {
        prefix + unit: n * size for prefix, n in prefixes.items() for unit, size in units.items()
    }
    for kind, prefixes, units in (
        ("time", _MULTIPLES | _FRACTIONS, _TIMES),
        ("data", _MULTIPLES, _SIZES),
        ("rate", _MULTIPLES | _FRACTIONS, _RATES),
    )
}
_EXAMPLES = {"time": "us, ms, s or m", "data": "b, B or kB", "rate": "kbps, Mbps or MBps"}
_BASE_UNITS = {"time": "s", "data": "b", "rate": "bps"}
_LARGEST = 1e30

_UNIT_KEYS = {f"{kind}_unit" for kind in _UNITS}
_FLOW_DEFAULTS = {"arrival_curve", "max_packet_length", "min_packet_length"}
_SERVER_DEFAULTS = {"service_curve", "capacity"}
_KEYS = {
    "network": {"multiplexing", "packetizer", "analysis_option"}
    | _FLOW_DEFAULTS
    | _SERVER_DEFAULTS,
    "flows": {"path", "path_name", "multicast"} | _FLOW_DEFAULTS,
    "servers": {"propagation_delay", "jitter"} | _SERVER_DEFAULTS,
}


def is_saihu(document: Value) -> bool:
    return document.is_mapping and not {"servers", "flows"}.isdisjoint(document.pairs())


class _Entry:
    """A flow or a server. What it leaves out, it takes from `network`."""

    def __init__(self, value: Value, kind: str, defaults: "_Entry | None", notes: set[str]) -> None:
        self.value, self._defaults, self.notes = value, defaults, notes
        self.own = value.fields(required=("name",) if defaults else ())
        self.fields: Mapping[str, Value] = ChainMap(self.own, defaults.own if defaults else {})
        for key in self.own.keys() - _KEYS[kind] - _UNIT_KEYS - {"name"}:
            notes.add(f"{quoted(key)} under {kind} is not used{suggestion(key, _KEYS[kind])}")

    def _giver(self, key: str) -> "_Entry":
        if key not in self.fields:
            raise self.value.error(f"{quoted(key)} is missing")
        return self._defaults if self._defaults and key not in self.own else self

    def amount(self, key: str, kind: str) -> float:
        return self._giver(key)._amount(self.fields[key], kind) if key in self.fields else 0

    def curve(self, key: str, first: str, kind: str) -> list[tuple[float, float]]:
        """Pairs of a burst or a latency, and a rate."""
        giver = self._giver(key)
        lists = self.fields[key].fields(first, "rates", required=(first, "rates"))
        amounts = lists[first].items()
        if not amounts:
            raise lists[first].error("expected at least one")
        return [
            (giver._amount(amount, kind), giver._amount(rate, "rate"))
            for amount, rate in zip(amounts, lists["rates"].items(len(amounts)), strict=True)
        ]

    def _amount(self, value: Value, kind: str) -> float:
        number, unit = split_quantity(value.text()) or (value.text(), "")
        with value.locating_errors():
            amount = parse_number(number)
        given = value if unit else self.fields.get(f"{kind}_unit")
        if given is None:
            unit = _BASE_UNITS[kind]
            self.notes.add(f"with no {kind}_unit, a bare number is taken to be in {unit}")
        elif (unit := unit or given.text()) not in _UNITS[kind]:
            raise given.error(
                f"{quoted(unit)} is no unit of {kind}; write one such as {_EXAMPLES[kind]}"
            )
        if kind == "rate" and unit.startswith("m"):
            self.notes.add(f"the m of {quoted(unit)} is milli, as in Saihu; M is mega")
        if not 0 <= amount <= _LARGEST:
            raise value.error(
                f"{quoted(value.text())} is {'negative' if amount < 0 else 'too large'}"
            )
        return amount * _UNITS[kind][unit]


def read_saihu(document: Value) -> tuple[Network, list[str]]:
    """With notes on what was assumed or not used."""
    notes: set[str] = set()
    parts = document.fields(required=("flows", "servers"))
    notes.update(f"{quoted(key)} is not used" for key in parts.keys() - _KEYS.keys())
    whole = _Entry(parts.get("network", Value(None)), "network", None, notes)
    settings = whole.own
    options = {each.text().upper() for each in settings.get("analysis_option", Value(None)).items()}
    notes.update(f"analysis option {quoted(o)} is not used" for o in options - {"IS", "PK"})
    packetizer = "PK" in options or ("packetizer" in settings and settings["packetizer"].boolean())
    order = settings.get("multiplexing", Value("FIFO")).choice(("FIFO", "ARBITRARY"))

    def entries(kind: str) -> dict[str, _Entry]:
        found: dict[str, _Entry] = {}
        for value in parts[kind].items():
            entry = _Entry(value, kind, whole, notes)
            if found.setdefault(name := entry.own["name"].text(), entry) is not entry:
                raise entry.own["name"].error(f"two {kind} are named {quoted(name)}")
        if not found:
            raise parts[kind].error("expected at least one")
        return found

    servers = [_server(name, entry, "IS" in options) for name, entry in entries("servers").items()]
    places = {server.name: place for place, server in enumerate(servers)}
    flows = [_flow(name, entry, places, packetizer) for name, entry in entries("flows").items()]
    name = settings["name"].text() if "name" in settings else ""
    return Network(name, tuple(servers), tuple(flows), order == "FIFO", packetizer), sorted(notes)


def _server(name: str, entry: _Entry, shaping: bool) -> Server:
    pieces = entry.curve("service_curve", "latencies", "time")
    service = tuple(RateLatency(rate, latency) for latency, rate in pieces)
    capacity = entry.amount("capacity", "rate")
    if shaping and "capacity" in entry.fields and capacity < max(service).rate * (1 - 1e-9):
        raise entry.fields["capacity"].error("is below a rate of the service curve")
    delays = (entry.amount(key, "time") for key in ("propagation_delay", "jitter"))
    if shaping and not capacity:
        entry.notes.add("a server with no capacity does no line shaping")
    elif capacity and not shaping:
        entry.notes.add("capacity is used only with the analysis option IS")
    return Server(name, service, capacity if shaping and capacity else None, *delays)


def _flow(name: str, entry: _Entry, places: Mapping[str, int], packetizer: bool) -> Flow:
    def path(owner: Value) -> Route:
        steps = owner.fields(required=("path",))["path"].items()
        if not steps:
            raise owner.error("its path is empty")
        for step in steps:
            if (server := step.text()) not in places:
                raise step.error(f"no server is named {quoted(server)}{suggestion(server, places)}")
        return tuple(places[step.text()] for step in steps)

    if packetizer and "max_packet_length" not in entry.fields:
        raise entry.value.error("with a packetizer, each flow needs a max_packet_length")
    branches = entry.own.get("multicast", Value(None)).items()
    for key in {key for branch in branches for key in branch.fields()} - {"name", "path"}:
        entry.notes.add(f"{quoted(key)} under multicast is not used")
    flow = Flow(
        name,
        least(Bucket(*pair) for pair in entry.curve("arrival_curve", "bursts", "data")),
        tuple(path(owner) for owner in (entry.value, *branches)),
        entry.amount("max_packet_length", "data"),
    )
    if packetizer and flow.max_packet > flow.arrival[0].burst:
        entry.notes.add(
            f"the burst of {quoted(name)} is less than its max_packet_length,"
            " so the bounds do not hold if it sends such a packet"
        )
    return flow


def saihu_document(network: Network) -> dict[str, Any]:
    def names(path: Route) -> list[str]:
        return [network.servers[place].name for place in path]

    def flow_entry(flow: Flow) -> dict[str, Any]:
        bursts, rates = zip(*flow.arrival, strict=True)
        curve = {"bursts": list(bursts), "rates": [rate * 8 for rate in rates]}
        branches = [{"name": f"p{n}", "path": names(p)} for n, p in enumerate(flow.paths) if n]
        entry = {"name": flow.name, "path": names(flow.paths[0]), "arrival_curve": curve}
        return entry | _given(multicast=branches, max_packet_length=flow.max_packet)

    def server_entry(server: Server) -> dict[str, Any]:
        rates, latencies = zip(*server.service, strict=True)
        curve = {"latencies": list(latencies), "rates": [rate * 8 for rate in rates]}
        return {"name": server.name, "service_curve": curve} | _given(
            capacity=(server.capacity or 0) * 8,
            propagation_delay=server.propagation,
            jitter=server.jitter,
        )

    return {
        "network": {
            "name": network.name,
            "multiplexing": "FIFO" if network.fifo else "ARBITRARY",
            "packetizer": network.packetizer,
            "analysis_option": ["IS"] if any(server.capacity for server in network.servers) else [],
            "time_unit": "s",
            "data_unit": "B",
            "rate_unit": "bps",
        },
        "flows": [flow_entry(flow) for flow in network.flows],
        "servers": [server_entry(server) for server in network.servers],
    }


def _given(**entries: object) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value}
