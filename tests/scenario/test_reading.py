import codecs
import copy

import pytest
from msgspec.structs import asdict
from scenarios import TWO_WAYS

from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.scenario.overrides import parse_assignments
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.core.config import Intervals, Settings
from qosnet.topologies import InputError

HEAD = "topology: {links: [[Aachen, Koeln], [Koeln, Berlin]]}\n"
CALL = "events:\n  - {at: 1s, call: {id: c1, from: Aachen, to: Berlin, %s}}\n"
GOOD_CALL = CALL % "rate: 1Mbps"
LOAD = "load:\n  - calls: {%s}\n"


def read(tmp_path, text, **options):
    path = tmp_path / "s.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_scenario(path, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton: 1s", "s.yaml:2: duraton: unknown key 'duraton'; did you mean 'duration'?"),
        ("duration: 10", "s.yaml:2: duration: '10' has no unit"),
        ("format: 2", "upgrade qosnet"),
        ("seed: 1\nseed: 2", "duplicate key"),
        ("capacity: 100", "s.yaml:2: capacity: '100' has no unit"),
        ("protocols: {premium: ebps}", "protocols.premium: unknown value 'ebps'; did you mean"),
        ("protocols: {hello: 1s}", "protocols.hello: unknown key"),
        ("protocols: {threshold: 1}", "between 0 and 1"),
        ("protocols: {premium: mine.py}", "needs the name of a class"),
        ("protocols: {premium: 'mine.py:X'}", "s.yaml:2: protocols.premium: there is no file"),
        ("timers: {hello: 0}", "timers.hello: must be more than zero"),
        ("timers: {dead: 1s}", "timers.dead: must be at least twice hello"),
        (CALL % "rate: 10", "s.yaml:3: events.0.call.rate: '10' has no unit"),
        (CALL % "rate: 0", "must be more than zero"),
        (CALL % "rate: 1Mbps, max_dely: 1ms", "did you mean 'max_delay'?"),
        (CALL % "rate: 1Mbps, max_delay: 1ms, slack: 2", "either slack or max_delay"),
        (CALL % "hold: 1s", "'rate' is missing"),
        (GOOD_CALL.replace("Berlin", "Berln"), "call.to: unknown node 'Berln'; did you mean 'Ber"),
        (GOOD_CALL.replace("Berlin", "Aachen"), "both ends are 'Aachen'"),
        (GOOD_CALL + GOOD_CALL[8:], "s.yaml:4: events.1.call.id: another call has the id 'c1'"),
        (GOOD_CALL + "  - {at: 0s, release: c1}", "no earlier call has the id 'c1'"),
        (GOOD_CALL + "duration: 0.5s", "events.0.at: '1s' is after the end"),
        ("events: [{at: 1s, fial: {node: Koeln}}]", "did you mean 'fail'?"),
        ("events: [{at: 1s}]", "needs one of call, release"),
        ("events: [{fail: {node: Koeln}}]", "'at' is missing"),
        ("events: [{at: 1s, fail: {link: [Aachen, Berlin]}}]", "no link joins"),
        ("events: [{at: 1s, fail: {link: [Aachen, Koeln], index: 1}}]", "the first has index 0"),
        ("events: [{at: 1s, fail: {node: Koeln, oneway: true}}]", "only a link"),
        ("events: [{at: 1s, impair: {link: all, loss: 0.1}}]", "write it like 10%"),
        ("events: [{at: 1s, impair: {link: all, loss: 101%}}]", "more than 100%"),
        ("events: [{at: 1s, occupy: {link: [Aachen, Koeln], rate: 2Gbps}}]", "capacity, 1Gbps"),
        (LOAD % "rate: 1Mbps", "either per_second or utilisation"),
        (LOAD % "rate: 1Mbps, utilisation: 50%", "needs `hold`"),
        (LOAD % "rate: 1Mbps, per_second: -1", "load.0.calls.per_second: expected a number"),
        (LOAD % "rate: 1Mbps, per_second: 1, between: demands", "no demand matrix"),
        (LOAD % "rate: 1Mbps, per_second: 1, start: 2s, stop: 1s", "must be after the start"),
        ("duration: 1s\nwarmup: 1s", "must be shorter than the duration"),
        ("expect: [calls.aceptance > 0]", "did you mean 'calls.acceptance'?"),
        ("expect: [calls.acceptance]", "is not a comparison"),
        ("expect: [calls.offered > 3ms]", "can have no unit"),
        ("expect: [calls.offered > many]", "not a finite number"),
        (GOOD_CALL + "expect: [call.c2.crankbacks == 0]", "no call has the id 'c2'"),
        (GOOD_CALL + "expect: [call.c1.crankback == 0]", "did you mean 'crankbacks'?"),
        (GOOD_CALL + "expect: [call.c1.outcome == acepted]", "did you mean 'accepted'?"),
    ],
)
def test_mistakes_are_refused_with_their_place(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, HEAD + text)
    assert message in str(caught.value)
    assert str(caught.value).startswith(str(tmp_path / "s.yaml:"))


def test_no_document_ends_in_a_traceback():
    """Each value of a full scenario in turn is replaced by each kind of nonsense."""
    good = {
        "topology": TWO_WAYS,
        **{"name": "n", "seed": 1, "duration": "9s", "warmup": "1s", "capture": True, "scale": 1},
        "protocols": {"premium": "sp", "tolerance": 2, "threshold": 0.5, "group_size": 3},
        "timers": {"hello": "1s", "advertise_change": "1%"},
        "events": [
            {"at": "1s", "call": {"id": "c", "from": "A", "to": "C", "rate": "1Mbps", "slack": 2}},
            {"at": "2s", "release": {"id": "c", "by": "source"}},
            {"at": "2s", "fail": {"link": ["A", "B"], "index": 0, "silent": True}},
            {"at": "2s", "restore": {"node": "A"}},
            {"at": "2s", "impair": {"link": "all", "loss": "1%", "jitter": "1ms"}},
            {"at": "2s", "occupy": {"link": ["A", "B"], "rate": "1Mbps"}},
        ],
        "load": [
            {"calls": {"utilisation": "1%", "between": ["A", "B"], "rate": "1Mbps", "hold": "1s"}}
        ],
        "expect": ["calls.offered > 0"],
    }

    def paths(data, path=()):
        items = data.items() if isinstance(data, dict) else enumerate(data)
        for key, value in items:
            yield ".".join(map(str, (*path, key)))
            if isinstance(value, dict | list) and key != "topology":
                yield from paths(value, (*path, key))

    before, refused = copy.deepcopy(good), 0
    for path in paths(good):
        for nonsense in (None, "", "x", -1, 1e300, "1e30s", [], [[]], {"x": {}}, "a\0b"):
            try:
                read_scenario(good, settings={path: nonsense})
            except InputError:
                refused += 1
    assert refused > 400
    assert good == before


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("latin-1"),
        lambda text: text.replace("\n  -", "\n\t-").encode(),
        lambda text: text.replace("rate: 1.5Mbps", "RATE: '1,5 mbit/s'").encode(),
        lambda text: text.replace("events", "Events").replace("max_delay", "Max-Delay").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, save):
    text = (HEAD + CALL % "rate: 1.5Mbps, max_delay: 9ms").replace("Berlin", "Köln")
    clean, saved = read(tmp_path, text), read(tmp_path, save(text))
    assert (saved.topology, saved.events) == (clean.topology, clean.events)


def test_names_and_settings_stay_text(tmp_path):
    text = "topology: {links: [[NO, 1.10]]}\nprotocols: {bypass: off}\n"
    scenario = read(tmp_path, text + "events: [{at: 0, call: {from: NO, to: 1.10, rate: 1Mbps}}]")
    assert [node.name for node in scenario.topology.nodes] == ["NO", "1.10"]
    assert scenario.settings.of(BurstSettings).bypass == "off"


def test_every_setting_of_a_switch_has_a_key_and_reads_back():
    written = read_scenario("ring:3").document
    later = {"best_effort": "igp", "crankback": "plain", "alternates": True, "use_demands": True}
    changed = read_scenario({"topology": "ring:3", "protocols": later}).document
    assert changed["protocols"] == written["protocols"] | later
    given = {"setup": "1s", "advertise_period": "30s", "advertise_change": "10%"}
    timers = read_scenario({"topology": "ring:3", "timers": given}).document["timers"]
    assert timers == written["timers"] | given
    keys = changed["protocols"].keys() | timers.keys()
    wanted = {key for kind in (Settings, Intervals, BurstSettings) for key in asdict(kind())}
    assert wanted - {"timers", "own", "seed", "admission", "extra"} == keys - {
        "hierarchy",
        "group_size",
    }
    assert read_scenario(written | {"topology": "ring:3"}).settings == Settings()


def test_the_dead_interval_follows_hello_unless_given():
    assert read_scenario("ring:3", settings={"timers.hello": "50ms"}).settings.timers.dead == 2e8


def test_set_changes_adds_and_removes(tmp_path):
    text = HEAD + LOAD % "per_second: 5, rate: 1Mbps, hold: 1s, max_hops: 3"
    assignments = [
        "protocols.premium=sp",
        "load.0.calls.per_second=7",
        "load.0.calls.max_hops=",
        "events.0={at: 1s, fail: {link: [Aachen, Koeln]}}",
    ]
    scenario = read(tmp_path, text, settings=parse_assignments(assignments), seed=9)
    assert (scenario.settings.premium, scenario.seed, len(scenario.events)) == ("sp", 9, 1)
    assert (
        scenario.workloads[0].workload.per_second,
        scenario.workloads[0].workload.terms.max_hops,
    ) == (7, None)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("premium", "write it like --set protocols.premium=sp"),
        ("protocols.premum=sp", "--set protocols.premum: unknown key 'premum'; did you mean"),
        ("protocol.premium=sp", "--set protocol: unknown key 'protocol'; did you mean"),
        ("events.3.at=1s", "--set events.3.at: expected a position from 0 to 1"),
        ("events.0.at=1", "--set events.0.at: '1' has no unit"),
        ("events.0.at.x=1", "'1s' is one value"),
    ],
)
def test_a_bad_set_is_blamed_on_the_command_line(tmp_path, assignment, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, HEAD + GOOD_CALL, settings=parse_assignments([assignment]))
    assert message in str(caught.value)


def test_set_leaves_the_other_uses_of_an_alias_alone(tmp_path):
    text = HEAD + "load:\n  - calls: &c {per_second: 1, rate: 1Mbps}\n  - calls: *c\n"
    scenario = read(tmp_path, text, settings={"load.1.calls.per_second": 2})
    assert [entry.workload.per_second for entry in scenario.workloads] == [1, 2]


def test_topology_seed_holds_the_topology_still():
    def capacities(**keys):
        scenario = read_scenario({"topology": "ring:5", "capacity": "1Mbps..1Gbps", **keys})
        return [link.capacity_bps for link in scenario.topology.links]

    assert capacities(seed=1) != capacities(seed=2)
    assert capacities(seed=1) == capacities(seed=2, topology_seed=1)


def test_peer_groups_are_given_made_or_dropped():
    def groups(topology, **protocols):
        scenario = read_scenario({"topology": topology, "protocols": protocols})
        return {node.group for node in scenario.topology.nodes}

    assert len(groups("hierarchy:3x3")) == 3
    assert groups("hierarchy:3x3", hierarchy="flat", turns="tree") == {()}
    assert len(groups("grid:4x4", hierarchy="auto", group_size=4)) >= 4
    with pytest.raises(InputError, match=r"protocols\.turns: .*`hierarchy: flat`"):
        groups("hierarchy:3x3", turns="prohibition")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("net.yaml", "links: [[A, B]]"),
        ("net.csv", "source,target\nA,B\n"),
        (
            "lab.yml",
            "name: lab\ntopology:\n  nodes: {A: {kind: linux}, B: {kind: linux}}\n"
            "  links: [{endpoints: ['A:eth1', 'B:eth1']}]",
        ),
        ("scenario.txt", "topology: line:2"),
    ],
)
def test_a_bare_topology_is_a_scenario_that_converges_and_stops(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    scenario = read_scenario(tmp_path / name)
    assert (len(scenario.topology.nodes), scenario.duration) == (2, 0)


def test_ids_that_are_made_up_avoid_those_that_are_typed(tmp_path):
    text = HEAD + GOOD_CALL + "  - {at: 0s, call: {from: Aachen, to: Koeln, rate: 1Mbps}}"
    scenario = read(tmp_path, text)
    assert [event.action.id for event in scenario.events] == ["c2", "c1"]
    live = {"from": "Koeln", "to": "Berlin", "rate": "1Mbps"}
    assert scenario.parse_action("call", live, scenario.parse_context()).id == "c3"


def test_a_name_beside_an_inline_topology_is_a_scenario_unless_it_is_containerlab(tmp_path):
    file = tmp_path / "s.yaml"
    for topology in (
        "{links: [[A, B]], defaults: {capacity: 3Mbps}}",
        "{nodes: [A, B], links: [{endpoints: [A, B], capacity: 3Mbps}]}",
        "{nodes: {A: {}, B: {}}, links: [{endpoints: [A, B], capacity: 3Mbps}]}",
    ):
        for more in ("", "description: two switches"):
            file.write_text(f"name: mine\ntopology: {topology}\n{more}")
            scenario = read_scenario(file)
            assert (scenario.name, scenario.topology.links[0].capacity_bps) == ("mine", 3_000_000)
    links = "[{endpoints: ['A:eth1', 'B:eth1']}]"
    for node in ("{kind: linux}", "{}"):
        file.write_text(f"name: lab\ntopology: {{nodes: {{A: {node}, B: {{}}}}, links: {links}}}")
        assert [node.name for node in read_scenario(file).topology.nodes] == ["A", "B"]
