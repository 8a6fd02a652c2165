"""containerlab's topology files."""

import re
from collections.abc import Iterator

from qosnet.topologies.kinds import KINDS
from qosnet.topologies.model import LINK_ATTRIBUTES, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.labs.wiring import Wiring
from qosnet.topologies.text.documents import Value, fold_key

_OWN_KEYS = {"name", "prefix", "mgmt", "settings", "topology", "debug"}
_OUTSIDE = {"host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy"}
_ROLE = ("group", "graph_icon", "role")
_SOFTWARE = ("image", "binds", "exec", "cmd", "sysctls")
_ADDRESS = re.compile(r"\bip (?:-4 )?a(?:ddr(?:ess)?)? add (?:dev \S+ )?([\d.]+/\d+)")
_MOST_SEARCHED = 4000  # characters
_BLANK = Value(None)


def is_containerlab(document: Value) -> bool:
    """Tells a lab from a scenario with its topology inline: both have a `topology` mapping."""
    fields = document.fields() if document.is_mapping else {}
    if "topology" not in fields or not fields["topology"].is_mapping:
        return False
    if ".clab." in document.file.lower():
        return True
    inner = fields["topology"].fields()
    nodes = inner["nodes"].pairs() if "nodes" in inner and inner["nodes"].is_mapping else {}
    settings = (node.fields() for node in nodes.values() if node.is_mapping)
    if "kinds" in inner or any(map(_is_container, settings)):
        return True
    links = inner["links"].items() if "links" in inner and inner["links"].is_list else []
    is_native = not nodes or any(map(_is_native_link, links))
    return "name" in fields and fields.keys() <= _OWN_KEYS and not is_native


def _is_native_link(link: Value) -> bool:
    return not link.is_mapping or any(each.key in link.fields() for each in LINK_ATTRIBUTES)


def _is_container(node: dict[str, Value]) -> bool:
    """A scenario's nodes have a `kind` too."""
    return "image" in node or ("kind" in node and node["kind"].raw not in KINDS)


def read_containerlab(document: Value, draft: Draft) -> Topology:
    fields = document.fields(required=["topology"])
    lab = fields["topology"].fields(required=["nodes"])
    links = lab.get("links", _BLANK)
    _refuse_stray_links(document, links)
    draft.name = fields["name"].text() if "name" in fields else ""
    wiring = Wiring(draft)
    nodes = lab["nodes"].pairs()
    for name, node in nodes.items():
        with node.locating_errors():
            draft.ensure_node(name)
    for link in links.items():
        _add_link(link, wiring)
    wiring.find_hosts(_linux_nodes(lab, nodes, draft))
    with draft.locating_errors():
        return wiring.finish()


def _refuse_stray_links(value: Value, links: Value) -> None:
    """One wrong indent puts them where nothing looks."""
    if value.is_mapping and value.raw is not links.raw:
        for child in value.pairs().values():
            first = child.items()[:1] if child.is_list and child.raw is not links.raw else ()
            if any(x.is_mapping and _has_two_ends(x) for x in first):
                raise child.error("these belong under `topology:`, as `links:` beside `nodes:`")
            _refuse_stray_links(child, links)


def _has_two_ends(link: Value) -> bool:
    ends = link.fields().get("endpoints", _BLANK)
    return ends.is_list and len(ends.raw) == 2


def _add_link(link: Value, wiring: Wiring) -> None:
    draft, settings, ends = wiring.draft, link.fields(), []
    if "endpoint" not in settings:
        ends = link.fields(required=["endpoints"])["endpoints"].items(2)
    names = [_node_name(end) for end in ends]
    if not names or any(name in _OUTSIDE and name not in draft for name in names):
        draft.note("links: dropped {} to the host or outside the lab", "link")
        return
    free = (settings[key] for key in ("vars", "labels") if key in settings)
    wiring.left_out.note_figures([*settings, *(k for x in free if x.is_mapping for k in x.pairs())])
    with link.locating_errors():
        wiring.link(draft.node_id(names[0]), draft.node_id(names[1]))


def _node_name(end: Value) -> str:
    """From `node:interface` or `{node: ..., interface: ...}`."""
    if end.is_mapping:
        return end.fields(required=["node"])["node"].text()
    return end.text().partition(":")[0].strip()


def _settings(value: Value) -> dict[str, Value]:
    return value.fields() if value.is_mapping else {}


def _linux_nodes(
    lab: dict[str, Value], nodes: dict[str, Value], draft: Draft
) -> Iterator[tuple[int, str, str, str]]:
    """As `Wiring.find_hosts` takes them. A node inherits from its group, kind and `defaults`."""
    defaults = _texts(lab.get("defaults", _BLANK))
    groups, kinds = (
        {name: _texts(value) for name, value in _settings(lab.get(key, _BLANK)).items()}
        for key in ("groups", "kinds")
    )
    for name, node in nodes.items():
        own = _texts(node)
        own = groups.get(fold_key((defaults | own).get("group", "")), {}) | own
        if (defaults | own).get("kind", "").lower() == "linux":
            found = defaults | kinds.get("linux", {}) | own
            role, software = (" ".join(found.get(k, "") for k in ks) for ks in (_ROLE, _SOFTWARE))
            address = _ADDRESS.search(found.get("exec", ""))
            yield draft.node_id(name), role, software, address[1] if address else ""


def _texts(value: Value) -> dict[str, str]:
    """The settings and labels that tell a host, as text to search in."""
    own = _settings(value)
    found = _settings(own.get("labels", _BLANK)) | own
    keys = found.keys() & {"kind", *_ROLE, *_SOFTWARE}
    return {key: str(found[key].raw)[:_MOST_SEARCHED] for key in keys}
