"""One small network, A-B-C, in each format, and helpers for the tests of the readers."""

from pathlib import Path

import pytest

from qosnet.topologies import InputError, load

REAL_FILES = Path(__file__).resolve().parents[2] / "shared" / "topology-files"
needs_real_files = pytest.mark.skipif(
    not REAL_FILES.is_dir(), reason="the collection of real topology files is not beside this clone"
)

# In each, A-Köln has 100 Mbit/s and 2.5 ms, and Köln-C has 2.5 Gbit/s and 1 ms, as far as the
# format can say so.
SAMPLES = {
    "net.yaml": """\
defaults: {delay: 1ms}
nodes:
  A: {group: west.1, position: [6.04, 50.76]}
  Köln:
    buffer: 256kB
links:
  - endpoints: [A, Köln]
    capacity: 100Mbps
    delay: 2.5ms
  - {endpoints: [Köln, C], capacity: 2.5Gbps}
prohibited_turns: [[A, Köln, C]]
demands: [[A, C, 5]]
""",
    "net.gml": """\
Creator "a test"
graph [
  node [ id 0 label "A" Longitude 6.04 Latitude 50.76 ]
  node [ id 1 label "K&#246;ln" ]
  node [ id 2 label "C" ]
  edge [ source 0 target 1 LinkSpeedRaw 100000000.0 delay "2.5ms" ]
  edge [ source 1 target 2 LinkLabel "2.5 Gbps" ]
]
""",
    "net.graphml": """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label"/>
  <key id="d1" for="edge" attr.name="capacity_mbps"><default>2500</default></key>
  <key id="d2" for="edge" attr.name="delay_s"/>
  <graph edgedefault="undirected">
    <node id="A"/><node id="1"><data key="d0">Köln</data></node><node id="C"/>
    <edge source="A" target="1"><data key="d1">100</data><data key="d2">0.0025</data></edge>
    <edge source="1" target="C"/>
  </graph>
</graphml>
""",
    "net.json": """\
{"directed": false, "graph": {"demands": {"A": {"C": 5}}},
 "nodes": [{"id": "A", "pos": [6.04, 50.76]}, {"id": 7, "name": "Köln"}, {"id": "C"}],
 "links": [{"source": "A", "target": 7, "capacity_bps": 1e8, "dist": 500},
           {"source": 7, "target": "C", "bandwidth": "2.5 Gbit/s"}]}
""",
    "net.csv": "source,target,capacity (Mbps),delay\nA,Köln,100,2.5ms\nKöln,C,2500,1ms\n",
    "net.graph": """\
NODES 3
label x y
A 6.04 50.76
Köln 0 0
C 0 0

EDGES 4
label src dest weight bw delay
e0 0 1 1 100000 2500
e1 1 0 1 100000 2500
e2 1 2 1 2500000 1000
e3 2 1 1 2500000 1000
""",
    "net.brite": """\
Topology: ( 3 Nodes, 2 Edges )
Model (5 - TopDown)

Nodes: ( 3 )
A\t1\t2\t1\t1\t7\tRT_NODE
Köln\t3\t4\t2\t2\t7\tRT_BORDER
C\t5\t6\t1\t1\t8\tRT_BORDER

Edges: ( 2 )
0\tA\tKöln\t750\t2.5\t100.0\t7\t7\tE_RT\tU
1\tKöln\tC\t200\t-1.0\t2500.0\t7\t8\tE_AS\tU
""",
    "sndlib.txt": """\
?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 6.04 50.76 )
  Köln
  C
)
LINKS (
  L1 ( A Köln ) 100.00 0.00 0.00 0.00 ( 40.00 1.00 )
  L2 ( Köln C ) 0.00 0.00 0.00 0.00 ( 622.00 1.00 2500.00 3.00 )
)
DEMANDS (
  D1 ( A C ) 1 5.00 UNLIMITED
)
""",
    "sndlib.xml": """\
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
 <nodes><node id="A"><coordinates><x>6.04</x><y>50.76</y></coordinates></node>
  <node id="Köln"/><node id="C"/></nodes>
 <links><link id="1"><source>A</source><target>Köln</target>
   <preInstalledModule><capacity>100.0</capacity></preInstalledModule></link>
  <link id="2"><source>Köln</source><target>C</target>
   <additionalModules><addModule><capacity>2500</capacity></addModule></additionalModules></link>
 </links></networkStructure>
 <demands><demand><source>A</source><target>C</target><demandValue>5</demandValue></demand></demands>
</network>
""",
    "latencies.intra": "A Köln 2.5\nKöln A 2.5\nKöln C 1\nC Köln 1\n",
    "net.dot": """\
/* a test */
strict graph "the net" {
  node [shape=box]; edge [capacity="2.5Gbps"]
  A [type=host, pos="1,2!", label=<<b>first</b>>]
  subgraph cluster_0 { Köln }
  A:eth0 -- {"Köln"} [capacity="100" + "Mbps", delay="2.5ms", weight=3];  // slow
  Köln -- C
}
""",
    "netlab.yml": """\
defaults.device: frr
module: [ospf]
groups:
  hosts: {members: [A], device: linux}
nodes: [A, Köln, C]
links:
  - A: {ipv4: 10.1.0.1/24}
    Köln:
    bandwidth: 100000
    tc.delay: 2.5
  - {group: core, members: [Köln-C], tc: {rate: 2500000}, ospf.cost: 5}
""",
    "lab.conf": """\
LAB_DESCRIPTION="a test"
A[0]="west"
Köln[0]=west/02:00:00:00:00:01
Köln[1]=east  # a comment
Köln[image]="kathara/frr"
C[0]='east'
""",
    "p4app.json": """\
{"p4_src": "a.p4", "topology": {"default": {"bw": 2500},
  "hosts": {"A": {"ip": "10.0.1.1/24"}}, "switches": {"Köln": {}, "C": {}},
  "links": [["A", "Köln", "2.5ms", 100], ["Köln", "C", {"weight": 5}]]}}
""",
    "lab.clab.yml": """\
name: lab
topology:
  nodes:
    A: {kind: linux}
    Köln:
    C: {kind: linux, group: hosts}
  links:
    - endpoints: ["A:eth1", "Köln:eth1"]
    - {type: veth, endpoints: [{node: Köln, interface: e2}, {node: C, interface: e1}]}
    - endpoints: ["C:eth2", "host:c-eth2"]
    - {type: dummy, endpoint: {node: C, interface: e3}}
""",
}


def load_text(folder, name, content, **options):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(path, **options)


def refusal(folder, name, content, **options):
    with pytest.raises(InputError) as caught:
        load_text(folder, name, content, **options)
    return str(caught.value)


def names(topology):
    return [node.name for node in topology.nodes]


def links(topology):
    """Each link as (name, name, Mbit/s, ms)."""
    known = names(topology)
    return [
        (known[link.a], known[link.b], link.capacity_bps / 1e6, link.delay_ns / 1e6)
        for link in topology.links
    ]


def substance(topology):
    """All but the name and the notes."""
    demands = topology.demands, topology.demands_in_bps
    return topology.nodes, topology.links, topology.prohibited_turns, demands


def has_note(topology, words):
    return any(words in note for note in topology.notes)
