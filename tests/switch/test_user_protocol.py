"""A user's own protocol: the bundled distance-vector example, and each thing that one can do."""

import json
import re
from pathlib import Path

import networkx as nx
import pytest
from labs import user_in
from real_backends import needs_mininet
from scenarios import TWO_WAYS, call, events_of, on_every_backend, sim
from sweeps import rows_of, run_sweep, write_sweep

from qosnet.emulation import EmulationError, Lab, run
from qosnet.emulation.cli.example import EXAMPLES, example
from qosnet.emulation.cli.show import show
from qosnet.emulation.lab import client
from qosnet.node.plugins import load_algorithms
from qosnet.node.switch import Switch
from qosnet.protocols.core.config import Settings, SwitchConfig
from qosnet.protocols.core.records import Command
from qosnet.topologies import InputError, load

ROOT = Path(__file__).parents[2]
VECTORS = f"{EXAMPLES}/my_protocol.py:DistanceVector"
COUNTED = "protocols.distance_vector.counted_to_infinity"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mine(body, head=""):
    """A protocol called `mine`, with a message `Note` and a counter `seen`."""
    Path("mine.py").write_text(
        "from qosnet.protocols import *\n"
        f"class Note(Message):\n    text: str\n{head}\n"
        "class Mine(Protocol):\n    messages = [Note]\n    counters = ['seen']\n"
        + "".join(f"    {line}\n" for line in body.strip("\n").splitlines())
    )
    return {"extra": [f"{Path('mine.py').absolute()}:Mine"]}


def logged(folder):
    return [event for event in events_of(folder) if event["event"] == "logged"]


def guide_probe():
    page = (ROOT / "docs/guide/protocol.md").read_text(encoding="utf-8")
    Path("probe.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    return "probe.py:Probe,period=20ms"


@pytest.mark.parametrize("network", ["sndlib/polska", "topozoo/Abilene"])
async def test_distance_vector_finds_the_shortest_paths_before_and_after_a_cut(network):
    topology = load(network)
    names = [node.name for node in topology.nodes]
    graph = nx.Graph((names[link.a], names[link.b]) for link in topology.links)
    cut = next(iter(graph.edges))

    async def routes(extra):
        async with Lab(network, backend="sim", settings={"protocols.extra": extra}) as lab:
            before = await lab.show("routes")
            await lab.fail(*cut)
            own = extra and await lab.show("distance_vector")
            return [
                {(row["node"], row["destination"]): row["best_effort"] for row in rows}
                for rows in (before, await lab.show("routes"))
            ], own

    (theirs, own), (built_in, _) = await routes([VECTORS]), await routes([])
    assert theirs == built_in
    graph.remove_edge(*cut)
    hops = dict(nx.shortest_path_length(graph))
    assert {(row["node"], row["destination"]): row["hops"] for row in own} == {
        (a, b): hops[a][b] for a in names for b in names if a != b
    }


@on_every_backend
def test_the_example_runs_on_every_backend(backend):
    example("my-protocol")
    assert len(Path("my_protocol.py").read_text().splitlines()) < 100
    result = run("my-protocol.yaml", backend=backend)
    assert result.passed, result.summary["expectations"]
    assert result.summary["protocols"]["distance_vector"]["updates"] >= 8
    assert result.summary["messages"]["unknown"] == 0


def test_a_sweep_shows_it_counting_to_infinity_without_split_horizon(tmp_path):
    example("my-protocol")
    key = "protocols.extra.0.split_horizon"
    path = write_sweep(
        tmp_path, scenario="my-protocol.yaml", vary={key: [True, False]}, plot={"y": COUNTED}
    )
    run_sweep(path, tmp_path / "out")
    counted = {row[key].lower(): float(row[COUNTED]) for row in rows_of(tmp_path / "out")}
    assert counted["true"] == 0 and counted["false"] > 0


@needs_mininet
async def test_real_pings_follow_its_tables_and_not_link_state():
    """With IGP weights link state goes the long way round, and distance vectors do not."""
    links = [{"endpoints": ["A", "B"], "weight": 10}, *TWO_WAYS["links"][1:]]

    async def ttl(lab):
        done = await lab.exec("A", "ping", "-c1", "-W20", "C")
        return int(re.search(r"ttl=(\d+)", done.stdout)[1])

    scenario = {"topology": {"links": links}, "protocols": {"best_effort": "igp"}}
    async with Lab(scenario, backend="mininet") as lab:
        long_way = await ttl(lab)
    async with Lab(scenario, backend="mininet", settings={"protocols.extra": [VECTORS]}) as lab:
        assert await ttl(lab) == long_way + 1
        await lab.fail("B", "C")
        assert await ttl(lab) == long_way


@on_every_backend
def test_switches_that_do_not_run_it_count_its_messages_and_are_not_held_up(backend):
    chatter = mine("""
def neighbour_up(self, port):
    self.switch.send(port, Note("long" * 2000))
    self.switch.send(port, Note("short"))
    self.switch.send(port, Note("bare"), reliable=False)
def receive(self, port, message):
    self.switch.count("seen", message.text != "bare")
""")
    protocols = {"extra": [{"use": chatter["extra"][0], "nodes": ["A", "B"]}]}
    scenario = {"topology": TWO_WAYS, "protocols": protocols, "events": [call(hold="10ms")]}
    result = run(scenario, backend=backend)
    assert result.passed and result.calls[0]["path"]
    assert result.summary["protocols"]["mine"]["seen"] == 4
    # To C and D. A bare datagram that beats the far end's adjacency is not looked at.
    assert 4 <= result.summary["messages"]["unknown"] <= 6
    assert result.summary["messages"]["malformed"] == 0
    if backend == "sim":
        alone = sim(TWO_WAYS, call(hold="10ms"))
        assert result.calls[0]["setup_s"] == alone.calls[0]["setup_s"]
        assert "retransmission" not in result.summary["messages"]["by_type"]


def test_timers_neighbours_and_the_view():
    protocols = mine("""
def start(self):
    self.began, self.ticks = self.switch.now, 0
    self.timer = self.switch.every(100 * MILLISECOND, self.tick)
    self.switch.after(MILLISECOND, self.tick).cancel()
def tick(self):
    self.ticks += 1
    if self.ticks == 3:
        self.timer.cancel()
    if self.switch.name == "A":
        far = [(each.name, each.delay) for each in self.switch.neighbours.values()]
        towards_c = self.switch.neighbours[self.switch.next_port(2)].name
        self.switch.log("tick", after=self.switch.now - self.began, far=far, by=towards_c)
def topology_changed(self):
    if self.switch.name == "A":
        self.switch.log("view", arcs=len(self.switch.graph.arcs))
""")
    sim(TWO_WAYS, {"at": "1s", "fail": {"link": ["E", "C"]}}, protocols=protocols, out="out")
    ticks = [event["details"] for event in logged("out") if event["what"] == "tick"]
    far = [["B", 2_000_000], ["D", 2_000_000]]
    assert ticks == [{"after": n * 10**8, "far": far, "by": "B"} for n in (1, 2, 3)]
    views = [event["details"]["arcs"] for event in logged("out") if event["what"] == "view"]
    assert 10 in views and views[-1] == 8


def test_it_sees_calls_end_and_may_refuse_them_a_link():
    protocols = mine("""
def admit(self, request):
    return request.node_name != "B"
def call_changed(self, outcome):
    self.switch.log(outcome.outcome, path=outcome.path, cause=outcome.cause)
""")
    events = call(hold="1s"), call("2s", rate="1Gbps")
    result = sim(TWO_WAYS, *events, protocols=protocols, out="out")
    assert result.calls[0]["crankbacks"] == 1
    assert [(event["what"], event["details"]["path"]) for event in logged("out")] == [
        ("accepted", [0, 3, 4, 2]),
        ("released", [0, 3, 4, 2]),
        ("rejected", []),
    ]
    assert logged("out")[-1]["details"]["cause"] == "bandwidth"


def test_a_loop_in_its_tables_fails_the_audit():
    protocols = mine("""
def start(self):
    if self.switch.name in "AB":
        self.switch.set_routes({2: 0})
""")
    result = sim(TWO_WAYS, protocols=protocols)
    assert not result.passed and result.summary["audit"]["routing_loops"] > 0


def test_one_that_stays_busy_is_named():
    with pytest.raises(EmulationError, match="A is still busy with mine"):
        sim(TWO_WAYS, protocols=mine("busy = True"))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("self.switch.send(99, Note('x'))", "no neighbour is up on port 99"),
        ("self.switch.send(port, Note(5))", "this Note does not match its class"),
        ("self.switch.send(port, 'x')", "str is not among the protocol's `messages`"),
        ("self.switch.send(port, Note)", "send an instance"),
        ("self.switch.after(0.5, print)", "a delay is in nanoseconds"),
        ("self.switch.set_routes({2: 99})", "this switch has no port 99"),
        ("self.switch.set_routes({5: port})", "a node's number, from 0 to 4; not 5"),
        ("self.switch.count('sen')", "'sen' is not among the protocol's `counters`"),
    ],
)
def test_a_mistake_is_reported_in_its_own_line(line, complaint):
    protocols = mine(f"def neighbour_up(self, port):\n    {line}")
    with pytest.raises(EmulationError, match=f"mine.py:Mine failed at line 9: .*{complaint}"):
        sim(TWO_WAYS, protocols=protocols)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("def neighbor_up(self, port): pass", "`neighbor_up`; did you mean `neighbour_up`"),
        ("def recieve(self, port, message): pass", "`recieve`; did you mean `receive`"),
        ("def busy(self): return False", "`busy` needs @property"),
    ],
)
def test_a_method_that_would_never_be_called_is_refused(body, complaint):
    with pytest.raises(InputError, match=f"mine.py:Mine failed to load at line 8: .*{complaint}"):
        sim(TWO_WAYS, protocols=mine(body))


def test_a_method_with_the_wrong_arguments_is_shown_by_its_line():
    with pytest.raises(EmulationError, match=r"2 were given \(`neighbour_up` is at line 8\)"):
        sim(TWO_WAYS, protocols=mine("def neighbour_up(self): pass"))


def test_a_bad_busy_is_one_line():
    with pytest.raises(EmulationError, match=r"^switch \w died: .*`busy` is None$"):
        sim(TWO_WAYS, protocols=mine("busy = property(lambda self: None)"))


@on_every_backend
async def test_a_fault_in_describe_ends_the_lab(backend):
    scenario = {"topology": "ring:3", "protocols": mine("def describe(self): return 1 / 0")}
    with pytest.raises(EmulationError, match=r"died: \S+ failed at line 8: ZeroDivisionError"):
        async with Lab(scenario, backend=backend) as lab:
            await lab.show("mine")


async def test_a_lab_does_not_go_on_without_a_switch_that_died():
    protocols = mine("def neighbour_down(self, port): 1 / 0")
    dead = "switch A died: .* ZeroDivisionError"
    with pytest.raises(EmulationError, match=dead):
        async with Lab({"topology": TWO_WAYS, "protocols": protocols}, backend="sim") as lab:
            for step in (lab.fail("A", "B"), lab.show("nodes"), lab.sleep("1s")):
                with pytest.raises(EmulationError, match=dead):
                    await step


def test_a_command_that_no_protocol_takes_is_an_error():
    class Dance(Command):
        pass

    switch = Switch(SwitchConfig(0, "A", ()), load_algorithms(Settings()))
    with pytest.raises(ValueError, match="no protocol of this switch takes a Dance command"):
        switch.command(0, Dance())


def test_its_own_names_may_be_like_those_of_the_interface():
    protocols = mine("""
def start(self):
    self.name, self.counters = self.switch.name, {}
    self.switch.after(MILLISECOND, self.received)
def received(self):
    self.switch.count("seen")
""")
    assert sim(TWO_WAYS, protocols=protocols).summary["protocols"] == {"mine": {"seen": 5}}


@on_every_backend
def test_postponed_annotations_name_the_classes_that_the_protocol_sees(backend):
    """The file runs once more for the second protocol, and makes its classes anew."""
    Path("two.py").write_text("""
from __future__ import annotations
import dataclasses, enum
from qosnet.protocols import Message, Protocol
Mood = enum.Enum("Mood", "CALM ANGRY")
@dataclasses.dataclass
class Item:
    mood: Mood
class Rumour(Message):
    items: list[Item]
class Gossip(Protocol):
    messages, counters = [Rumour], ["same"]
    def neighbour_up(self, port):
        self.switch.send(port, Rumour([Item(Mood.CALM)]), news=True)
    def receive(self, port, message):
        self.switch.count("same", message.items == [Item(Mood.CALM)])
class Other(Protocol):
    pass
""")
    extra = ["two.py:Gossip", "two.py:Other"]
    scenario = {"topology": {"links": [["A", "B"]]}, "protocols": {"extra": extra}}
    result = run(scenario | {"duration": "1ms"}, backend=backend)
    assert result.summary["protocols"]["gossip"]["same"] == 2


def test_the_guides_probe_measures_the_links_and_show_prints_its_rows(tmp_path):
    scenario = {"topology": TWO_WAYS, "protocols": {"extra": [{"use": guide_probe()}]}}
    scenario["protocols"]["extra"][0]["nodes"] = ["A", "B"]
    Path("lab.yaml").write_text(json.dumps(scenario))
    with user_in(tmp_path) as user:
        user.run("up", "lab.yaml", "--backend", "sim")
        user.run("fail", "D", "E")  # time passes
        user.run("restore")
        assert user.json("show", "probe", "A") == [{"node": "A", "to": "B", "ms": 4.0}]
        assert user.run("show", "probe").stdout.split()[:6] == ["node", "to", "ms", "A", "B", "4.0"]
        assert "does not run probe" in user.run("show", "probe", "C", status=2).stderr
        user.run("down")


def test_its_rows_cannot_steer_the_terminal(monkeypatch, capsys):
    monkeypatch.setattr(client, "ask", lambda *_, **__: [{"a\x1b[2J": "red\x1b[31m\nline"}])
    show("mine")
    heading, row = capsys.readouterr().out.splitlines()
    assert (heading.split(), row.split()) == (["a", "[2J"], ["red", "[31m", "line"])


async def test_show_suggests_its_name():
    async with Lab("ring:3", backend="sim", settings={"protocols.extra": [VECTORS]}) as lab:
        with pytest.raises(InputError, match="distance_vector"):
            await lab.show("distance_vectro")
