"""The peer groups that `hierarchy: auto` found, since another release may find others."""

from pathlib import Path

from msgspec import json

from qosnet.topologies.grouping import partition, with_groups
from qosnet.topologies.model import Topology

GROUPS_FILE = "groups.json"


def groups_document(topology: Topology) -> dict[str, tuple[str, ...]]:
    return {node.name: node.group for node in topology.nodes}


def as_grouped_then(path: Path, topology: Topology, group_size: int) -> Topology:
    if not path.exists():  # the first release stored none, and did not refine its groups
        return partition(topology, group_size, refine=False)
    groups = json.decode(path.read_bytes(), type=dict[str, tuple[str, ...]])
    return with_groups(topology, [groups[node.name] for node in topology.nodes])
