"""Which addresses a host's link stands for."""

import random

import networkx as nx

from qosnet.emulation.backends.mininet.gateways import HostState, claims
from qosnet.topologies import Link, Node, Topology


def test_each_address_is_claimed_once_per_segment_by_a_first_hop_of_a_shortest_way():
    for seed in range(40):
        rng = random.Random(seed)
        graph = nx.gnm_random_graph(12, 15, seed=seed)
        links = [Link(a, b) for a, b in graph.edges]
        kinds = {node: rng.choice(["host", "host", "switch"]) for node in graph}
        topology = Topology(tuple(Node(f"n{n}", kind=kinds[n]) for n in graph), tuple(links))
        states = {
            host: HostState(
                {link: [f"10.{host}.{link}.1/24"] for link, _ in topology.uplinks(host)},
                [f"10.{host}.{n}.1/24" for n, each in enumerate(links) if host in (each.a, each.b)],
                forwards=rng.random() < 0.7,
            )
            for host in topology.hosts()
        }
        found = claims(topology, states)
        segments = list(nx.connected_components(graph.subgraph(topology.switches())))
        merged = nx.quotient_graph(graph, [*segments, *({host} for host in states)]).to_directed()
        for host, state in states.items():
            if not state.forwards:
                merged.remove_edges_from(list(merged.out_edges(frozenset({host}))))
        for segment in map(frozenset, segments):
            ports = [(h, n) for h, n in found if {links[n].a, links[n].b} & segment]
            distance = nx.shortest_path_length(merged, segment)
            for owner, state in states.items():
                for ip in state.ips:
                    by = [host for host, link in ports if ip in found[host, link]]
                    place = frozenset({owner})
                    assert len(by) == (place in distance)
                    for host in by:
                        rest = nx.shortest_path_length(merged, frozenset({host}), place)
                        assert rest == distance[place] - 1
