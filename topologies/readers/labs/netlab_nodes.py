"""The nodes of a netlab topology, and which of them are hosts."""

from collections import defaultdict

from qosnet.topologies.model import Node
from qosnet.topologies.readers.labs.wiring import Wiring
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.limits import MAX_NODES, check_nesting

EXPAND = "which only netlab can expand: read the file that `netlab create -o json=lab.json` writes"
BLANK = Value(None)
_HOST_DEVICES = ("linux", "dnsmasq", "bird")


def undotted(value: Value) -> dict[str, Value]:
    """A mapping's keys as typed, where `ospf.cost: 5` means `ospf: {cost: 5}`."""
    found: dict[str, Value] = {}
    dotted: dict[str, dict[str, object]] = defaultdict(dict)
    for key, child in value.pairs().items():
        head, dot, rest = key.partition(".")
        if dot:
            dotted[head][rest] = child.raw
            found.setdefault(
                head, Value(None, child.file, child.line, child.path[: -len(rest) - 1])
            )
        else:
            found[key] = child
    for head, more in dotted.items():
        old = found[head]
        raw = {**old.raw, **more} if old.is_mapping else more
        found[head] = Value(raw, old.file, old.line, old.path)
    return found


def settings(value: Value) -> dict[str, Value]:
    """By folded key, without blank values. Only a mapping has any."""
    found = undotted(value) if value.is_mapping else {}
    return {fold_key(key): child for key, child in found.items() if not child.is_blank}


def listed(value: Value) -> list[Value]:
    """netlab takes a single value for a list of one."""
    return value.items() if value.is_list or value.is_blank else [value]


def fabric_layers(fabric: dict[str, Value]) -> list[list[str]]:
    """The names of the leaves and of the spines that the fabric plug-in adds."""
    layers = []
    for layer, letter in (("leaf", "L"), ("spine", "S")):
        count = fabric[f"{layer}s"].integer(0, MAX_NODES) if f"{layer}s" in fabric else 0
        pattern = settings(fabric.get(layer, BLANK)).get("name", Value(letter + "{count}"))
        before, mark, after = pattern.text()[:100].partition("{count}")
        if not mark or "{" in before + after:
            raise pattern.error(f"is more than a name with {{count}} in it, {EXPAND}")
        layers.append([f"{before}{number}{after}" for number in range(1, count + 1)])
    return layers


def add_nodes(top: dict[str, Value], wiring: Wiring) -> None:
    defaults, given = settings(top.get("defaults", BLANK)), top.get("nodes", BLANK)
    fabric = top.get("fabric", BLANK)
    nodes = {name: fabric for layer in fabric_layers(settings(fabric)) for name in layer}
    for name, node in undotted(given).items() if given.is_mapping else ():
        node.pairs()  # such as `links`, indented too far
        nodes[name] = node
    for node in () if given.is_mapping else listed(given):
        named = node.fields(required=["name"])["name"] if node.is_mapping else node
        nodes[named.text()] = node
    groups = _groups(defaults.get("groups", BLANK)) | _groups(top.get("groups", BLANK))
    creates_all = any(_creates(settings(each.get("groups", BLANK))) for each in (top, defaults))
    parents: dict[str, list[str]] = defaultdict(list)
    for name, group in groups.items():
        for member in listed(group.get("members", BLANK)):
            parents[member.text()].append(name)
            if member.text() not in groups and (creates_all or _creates(group)):
                nodes.setdefault(member.text(), member)
    inherited = _Inherited(groups, parents)
    for name, node in nodes.items():
        own = settings(node)
        for key in own.keys() & {"include", "clone"}:
            raise own[key].error(f"stands for other nodes, {EXPAND}")
        mine = [*parents.get(name, ()), *(each.text() for each in listed(own.get("group", BLANK)))]
        with node.locating_errors():
            number = wiring.draft.add_node(name, Node(name))
            found = inherited.of([*mine, "all"]) | own
        role, device = found.get("role"), found.get("device", defaults.get("device", BLANK))
        if str(role.raw).lower() == "host" if role else str(device.raw).lower() in _HOST_DEVICES:
            wiring.hosts[number] = ""


def _creates(group: dict[str, Value]) -> bool:
    return "_auto_create" in group and group["_auto_create"].boolean()


def _groups(value: Value) -> dict[str, dict[str, Value]]:
    """Those of nodes. A list is short for the group's `members`."""
    groups = {
        name: settings(group) if group.is_mapping else {"members": group}
        for name, group in undotted(value).items()
        if not name.startswith("_")
    }
    return {n: g for n, g in groups.items() if g.get("type", Value("node")).raw == "node"}


class _Inherited:
    """The `role` and `device` that groups give. An inner group's come before an outer one's."""

    def __init__(self, groups: dict[str, dict[str, Value]], parents: dict[str, list[str]]) -> None:
        self._groups, self._parents = groups, parents
        self._known: dict[str, dict[str, Value]] = {}

    def of(self, names: list[str], depth: int = 0) -> dict[str, Value]:
        check_nesting(depth)
        found: dict[str, Value] = {}
        for name in names:
            if name not in self._known:
                group = self._groups.get(name, {})
                group = settings(group.get("node_data", BLANK)) | group
                own = {key: group[key] for key in ("role", "device") if key in group}
                self._known[name] = self.of(self._parents.get(name, []), depth + 1) | own
            found = self._known[name] | found
        return found
