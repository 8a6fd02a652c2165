"""What each switch is told of a topology: the attributes that its configuration has fields for."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.core.addresses import host_ips, number_of, without_prefix
from qosnet.protocols.core.config import PortConfig, Settings, SwitchConfig
from qosnet.protocols.core.members import directory_of
from qosnet.topologies.model import LINK_ATTRIBUTES, NODE_ATTRIBUTES, Link, Node, Topology

_LARGEST_DEMAND = 2**24


def fields_for(kind: type[Struct], element: Node | Link) -> dict[str, Any]:
    """Those of its attributes whose keys name fields of `kind`. A link's are from `a` to `b`."""
    attributes = NODE_ATTRIBUTES if isinstance(element, Node) else LINK_ATTRIBUTES
    wanted = kind.__struct_fields__
    return {each.key: getattr(element, each.field) for each in attributes if each.key in wanted}


def whole_demands(topology: Topology) -> dict[tuple[int, int], int]:
    """The demands as whole numbers in nearly the same ratios, so that all switches round alike."""
    volumes = demand_matrix(topology)
    largest = max(volumes.values(), default=0)
    return {pair: max(1, round(each / largest * _LARGEST_DEMAND)) for pair, each in volumes.items()}


def demand_matrix(topology: Topology) -> dict[tuple[int, int], float]:
    """The volume of each pair of different nodes that has any."""
    volumes: dict[tuple[int, int], float] = {}
    for each in topology.demands:
        if each.volume and each.source != each.destination:
            pair = each.source, each.destination
            volumes[pair] = volumes.get(pair, 0) + each.volume
    return volumes


def speaker_for(topology: Topology, node: int) -> int:
    """Who advertises a node's demands. A host sends by its first link, so that switch does."""
    return next((switch for _, switch in topology.uplinks(node)), node)


def port_config(port: int, end: Link) -> PortConfig:
    return PortConfig(port, **fields_for(PortConfig, end))


def switch_configs(topology: Topology, settings: Sequence[Settings]) -> tuple[SwitchConfig, ...]:
    """By node id, as the settings are. A host's is also in that of each of its switches."""
    ports: list[list[PortConfig]] = [[] for _ in topology.nodes]
    for index, link in enumerate(topology.links):
        for end in link.ends():
            ports[end.a].append(port_config(index, end))
    turns: list[list[tuple[int, int]]] = [[] for _ in topology.nodes]
    for before, through, after in topology.prohibited_turns:
        turns[through].append((before, after))
    demands: list[list[tuple[int, int]]] = [[] for _ in topology.nodes]
    is_wanted = any(each.use_demands for each in settings)
    for (source, destination), volume in whole_demands(topology).items() if is_wanted else ():
        demands[speaker_for(topology, source)].append((destination, volume))
    directory = directory_of(node.group for node in topology.nodes)
    configs = [
        SwitchConfig(
            node=index,
            name=node.name,
            ports=tuple(ports[index]),
            prohibited_turns=tuple(turns[index]),
            settings=settings[index],
            addresses=len(topology.nodes),
            directory=directory,
            demands=tuple(demands[index]),
            **fields_for(SwitchConfig, node),
        )
        for index, node in enumerate(topology.nodes)
    ]
    hosts: dict[int, list[SwitchConfig]] = {}
    for host, ip in host_ips(topology).items():
        config = configs[host] = replace(configs[host], ips=(number_of(without_prefix(ip)),))
        own = {port.port: port for port in config.ports}
        for uplink, switch in topology.uplinks(host):
            hosts.setdefault(switch, []).append(replace(config, ports=(own[uplink],)))
    for switch, served in hosts.items():
        configs[switch] = replace(configs[switch], hosts=tuple(served))
    return tuple(configs)


def with_ports(config: SwitchConfig, ports: Mapping[tuple[int, int], PortConfig]) -> SwitchConfig:
    """With those of these, by node and link, that are its own or its hosts'."""
    return replace(
        config,
        ports=tuple(ports.get((config.node, port.port), port) for port in config.ports),
        hosts=tuple(with_ports(host, ports) for host in config.hosts),
    )
