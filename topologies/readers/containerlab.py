"""containerlab's topology files. Every container becomes a switch."""

from qosnet.topologies.kinds import KINDS
from qosnet.topologies.model import LINK_ATTRIBUTES, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.text.documents import Value

_OWN_KEYS = {"name", "prefix", "mgmt", "settings", "topology", "debug"}
_OUTSIDE = {"host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch", "dummy"}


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


def read_containerlab(document: Value) -> Topology:
    fields = document.fields()
    lab = fields["topology"].fields(required=["nodes"])
    draft = Draft(document.file)
    draft.name = fields["name"].text() if "name" in fields else ""
    for name, node in lab["nodes"].pairs().items():
        with node.locating_errors():
            draft.ensure_node(name)
    for link in lab.get("links", Value(None)).items():
        settings = link.fields()
        ends = []
        if "endpoint" not in settings:
            ends = link.fields(required=["endpoints"])["endpoints"].items(2)
        names = [_node_name(end) for end in ends]
        if not names or any(name in _OUTSIDE and name not in draft for name in names):
            draft.note("links: dropped {} to the host or outside the lab", "link")
            continue
        with link.locating_errors():
            draft.add_link(draft.node_id(names[0]), draft.node_id(names[1]))
    with draft.locating_errors():
        return draft.finish()


def _node_name(end: Value) -> str:
    """From `node:interface` or `{node: ..., interface: ...}`."""
    if end.is_mapping:
        return end.fields(required=["node"])["node"].text()
    return end.text().partition(":")[0].strip()
