"""P4's topology files: the tutorials' topology.json, and the p4app.json of p4-utils and p4app."""

import re

from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.attributes import is_bare
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.labs.wiring import Wiring
from qosnet.topologies.readers.mininet.figures import SHAPING, link_fields
from qosnet.topologies.readers.weights import parse_weight
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError

_SECTIONS = ("hosts", "switches", "routers")
_ENDS = ("params1", "params2")
_READ = (*SHAPING, *_ENDS, "weight", "ip")
_PORT = re.compile(r"-(?:p|eth)\d+\Z")
_OLD_NAMES = {"queue_length": "max_queue_size", "link_weight": "weight"}


def _network(document: Value) -> Value | None:
    """The part with the links: the whole, its `topology`, or one of its `targets`."""
    top = document.fields() if document.is_mapping else {}
    places = [document, top.get("topology")]
    if "targets" in top and top["targets"].is_mapping:
        places += top["targets"].pairs().values()
    for place in places:
        keys = place.fields().keys() if place and place.is_mapping else set()
        if "links" in keys and "nodes" not in keys and not keys.isdisjoint(_SECTIONS):
            return place
    return None


def is_p4(document: Value) -> bool:
    """A p4app.json may leave its network to a script, and then has no links."""
    is_app = document.is_mapping and {"program", "targets"} <= document.fields().keys()
    return is_app or _network(document) is not None


def read_p4(document: Value, draft: Draft) -> Topology:
    network = _network(document)
    if network is None:
        raise document.error(
            "expected P4's `links`, beside `hosts` or `switches`;"
            " if a script or another file holds the network, name that one"
        )
    fields = network.fields()
    wiring = Wiring(draft)
    for section in _SECTIONS:
        entries = fields.get(section, Value(None))
        named = [(x.text(), x) for x in entries.items()] if entries.is_list else None
        for name, entry in entries.pairs().items() if named is None else named:
            settings = entry.fields() if entry.is_mapping else {}
            ip = settings["ip"].text() if "ip" in settings else ""
            with entry.locating_errors():
                node = draft.add_node(name, Node(name))
            if section == "hosts":
                wiring.hosts[node] = "" if ip == "auto" else ip
    shared = {key.removeprefix("default_"): fields[key] for key in fields if "default_" in key}
    defaults = _options(shared | fields.get("default", Value(None)).fields(), wiring)
    is_p4app = network.path.lower().startswith("targets.")
    for link in fields["links"].items():
        parts = link.items()
        if len(parts) < 2:
            raise link.error("a link needs two nodes")
        a, b = (_node(part, wiring, is_p4app) for part in parts[:2])
        _add_link(link, a, b, defaults | _own_options(parts[2:], wiring), wiring)
    with draft.locating_errors():
        return wiring.finish()


def _node(end: Value, wiring: Wiring, is_p4app: bool) -> int:
    """From `s1` or `s1-p2`. p4app needs no list of nodes, and goes by their first letters."""
    draft, name = wiring.draft, end.text()
    name = name if name in draft else _PORT.sub("", name)
    with end.locating_errors():
        if is_p4app and name not in draft and name.startswith(("h", "s")):
            node = draft.ensure_node(name)
            if name.startswith("h"):
                wiring.hosts[node] = ""
        return draft.node_id(name)


def _options(fields: dict[str, Value], wiring: Wiring) -> dict[str, Value]:
    """Those that are read, by today's names."""
    found = {_OLD_NAMES.get(key, key): value for key, value in fields.items()}
    wiring.left_out.note_figures(key for key in found if key not in _READ)
    return {key: value for key, value in found.items() if key in _READ}


def _own_options(rest: list[Value], wiring: Wiring) -> dict[str, Value]:
    """p4-utils has one mapping after the nodes, and the tutorials a latency and a bandwidth."""
    if len(rest) == 1 and rest[0].is_mapping:
        return _options(rest[0].fields(), wiring)
    if len(rest) > 2:
        raise rest[2].error("a link has at most two nodes, a latency and a bandwidth")
    options = {key: x for key, x in zip(("delay", "bw"), rest, strict=False) if not x.is_blank}
    if "delay" in options and is_bare(text := options["delay"].text()):
        options["delay"] = Value(f"{text}ms")
    return options


def _add_link(link: Value, a: int, b: int, options: dict[str, Value], wiring: Wiring) -> None:
    ends = [options | _options(options.get(key, Value(None)).fields(), wiring) for key in _ENDS]
    shaping = [{key: end[key].text() for key in SHAPING if key in end} for end in ends]
    weight = options["weight"].parse(parse_weight) if "weight" in options else None
    for node, end in zip((a, b), ends, strict=True):
        if wiring.hosts.get(node) == "" and "ip" in end:
            wiring.hosts[node] = end["ip"].text()
    with link.locating_errors():
        try:
            figures = link_fields(*shaping)
        except InputError as error:
            raise InputError(f"{wiring.draft.link_label(a, b)}: {error}") from None
        wiring.link(a, b, **figures, weight=weight)
