"""From whatever a user calls a topology to a `Topology`."""

import os
import random
from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec.structs import asdict, replace

from qosnet.topologies import generators
from qosnet.topologies.grouping import with_hosts_placed
from qosnet.topologies.model import (
    LINK_ATTRIBUTES,
    Link,
    Topology,
    check_figures,
    check_kinds,
    link_ends,
    simplified,
)
from qosnet.topologies.readers import hub
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.mininet.stock import is_stock
from qosnet.topologies.readers.native import from_document
from qosnet.topologies.readers.nodelink import read_networkx
from qosnet.topologies.readers.volumes import mirrored
from qosnet.topologies.schema import Attribute, check_capacity
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.errors import InputError, quoted, suggestion
from qosnet.topologies.text.limits import check_size
from qosnet.topologies.text.units import draw_from, human_rate, parse_fraction, parse_number

_ALL_EQUAL = "equal capacities:"
_COMPONENTS = "components:"
_RATES = [field for field in Link.__struct_fields__ if field.endswith("_bps")]


def load(
    source: object,
    *,
    capacity: str | None = None,
    delay: str | None = None,
    scale: float | str | None = None,
    seed: int = 1,
    demands: str | Path | None = None,
    base: Path | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    delay_unit: str | None = None,
    mirror_demands: bool | None = None,
) -> Topology:
    """Opens a topology, or raises InputError.

    `source` is a file, a topohub name (`sndlib/germany50`), a generator (`ring:8`), one of
    Mininet's (`tree,2,2`), a Mininet script or class (`mytopo.py:MyTopo`, which runs that file), a
    mapping in the native format, a networkx graph or a Topology.
    `capacity` and `delay`, each a value or a range such as `1ms..5ms`,
    replace every link's, in both directions; then `scale` multiplies capacities. `seed` decides
    all that is random. `demands` names a file whose traffic matrix replaces the topology's own.
    Relative paths start from `base`, or else from the working directory.

    For a file that does not explain itself, `format` names its reader, `columns` a table's
    columns (`from,to,km`), and `delay_unit` the unit of delays that are bare numbers.
    A matrix that lists each pair once is mirrored: `mirror_demands` forbids that, or forces it.
    """
    options = {"capacity": capacity, "delay": delay}
    spans = {
        each: each.read(Value(options[each.key], path=each.key))
        for each in LINK_ATTRIBUTES
        if options.get(each.key) is not None
    }
    factor = None if scale is None else Value(scale, path="scale").parse(_parse_scale)
    hints = Hints(format, columns, delay_unit, mirror_demands)
    topology = with_hosts_placed(_open(source, seed, base or Path(), hints))
    hints.check_taken()
    for attribute, span in spans.items():
        topology = _redrawn(topology, attribute, span, seed)
    if factor:
        topology = _scaled(topology, factor)
    if demands is not None:
        from qosnet.topologies.readers.demands import with_demands

        topology = with_demands(topology, _resolve(demands, base or Path()), mirror_demands)
    if mirror_demands:
        topology = mirrored(topology)
    return _with_advice(topology)


def _parse_scale(text: str) -> float:
    factor = parse_fraction(text) if text.strip().endswith("%") else parse_number(text)
    if not 0 < factor < 1e18:
        raise InputError(f"{quoted(text)} is out of range: give a factor above zero, like 0.01")
    return factor


def _resolve(path: str | os.PathLike[str], base: Path) -> Path:
    return base / os.path.expanduser(path)


def _open(source: object, seed: int, base: Path, hints: Hints) -> Topology:
    if isinstance(source, Topology):
        return _checked(source)
    if isinstance(source, Value) and not source.is_mapping:
        return source.parse(lambda text: _open_text(text, seed, base, hints))
    if isinstance(source, Value | Mapping):
        return from_document(source, seed)
    if isinstance(source, str | os.PathLike):
        return _open_text(os.fspath(source), seed, base, hints)
    if hasattr(source, "is_directed"):
        return read_networkx(source)
    raise InputError(f"cannot make a topology of a {type(source).__name__}")


def _checked(topology: Topology) -> Topology:
    """A Topology built by hand has passed no reader's checks."""
    check_size(len(topology.nodes), len(topology.links))
    ids = range(len(topology.nodes))
    if not ids or len({node.name for node in topology.nodes}) < len(ids):
        raise InputError("a topology needs at least one node, and a different name for each")
    check_kinds(topology.nodes)
    for index, link in enumerate(topology.links):
        with Value(link, path=f"links.{index}").locating_errors():
            if link.a == link.b or link.a not in ids or link.b not in ids:
                raise InputError(f"a and b must be two different node ids below {len(ids)}")
            check_figures(asdict(link))
    pairs = ((demand.source, demand.destination) for demand in topology.demands)
    if not all(node in ids for nodes in (*pairs, *topology.prohibited_turns) for node in nodes):
        raise InputError(f"demands and prohibited turns must use node ids below {len(ids)}")
    return topology


def _open_text(text: str, seed: int, base: Path, hints: Hints) -> Topology:
    if not text.strip():
        raise InputError("name a topology: a file, sndlib/germany50 or ring:8, for example")
    path = _resolve(text, base)
    script, _, rest = text.partition(".py:")
    if rest or text.endswith(".py"):
        from qosnet.topologies.readers.mininet.reader import read_mininet

        return read_mininet(_resolve(f"{script}.py", base) if rest else path, rest)
    if not os.path.exists(path) or os.path.isdir(path):
        if generators.is_description(text):
            return generators.generate(text, seed)
        if is_stock(text):
            from qosnet.topologies.readers.mininet.reader import read_stock

            return read_stock(text)
        if hub.is_named(text):
            return hub.load_named(text, hints.mirror_demands)
        if not os.path.exists(path):
            raise InputError(f"{path}: no such file{_alternative(text, path)}")
    from qosnet.topologies.readers.files import read_file

    topology = read_file(path, seed, hints)
    return topology if topology.name else replace(topology, name=printable(path.stem))


def _alternative(text: str, path: Path) -> str:
    """What a user who named no file may have meant."""
    if text.lower() in generators.GENERATORS:
        return f"; for the generator, write it like {generators.GENERATORS[text.lower()].example}"
    named = hub.names()
    for name in named:
        if name.partition("/")[2].casefold() == text.casefold():
            return f"; did you mean {quoted(name)}?"
    is_listable = os.path.isdir(path.parent) and os.access(path.parent, os.R_OK)
    for hint in (
        suggestion(path.name, sorted(os.listdir(path.parent)) if is_listable else ()),
        "" if path.suffix else suggestion(text, named),
    ):
        if hint.endswith("?"):
            return hint
    return " (`qosnet topo list` shows the named networks and the generators)"


def _without_notes(topology: Topology, *topics: str) -> tuple[str, ...]:
    return tuple(note for note in topology.notes if not note.startswith(topics))


def _redrawn(
    topology: Topology, attribute: Attribute, span: tuple[int, int], seed: int
) -> Topology:
    rng = random.Random(f"{attribute.key}:{seed}")
    both_ways = {attribute.reverse_field: None} if attribute.reverse_field else {}
    links = tuple(
        replace(link, **{attribute.field: draw_from(span, rng)}, **both_ways)
        for link in topology.links
    )
    return replace(topology, links=links, notes=_without_notes(topology, f"{attribute.key}:"))


def _scaled(topology: Topology, factor: float) -> Topology:
    def scaled(link: Link) -> Link:
        rates = {
            field: check_capacity(round(bps * factor))
            for field in _RATES
            if (bps := getattr(link, field)) is not None
        }
        return simplified(replace(link, **rates))

    try:
        links = tuple(map(scaled, topology.links))
    except InputError as error:
        raise InputError(f"scale: {factor:g} goes too far: {error}") from None
    return replace(topology, links=links)


def _with_advice(topology: Topology) -> Topology:
    notes = list(_without_notes(topology, _ALL_EQUAL, _COMPONENTS))
    if (parts := len(topology.components())) > 1:
        notes.append(
            f"{_COMPONENTS} the network is in {parts:,} parts;"
            " calls between them are rejected as unreachable"
        )
    capacities = {end.capacity_bps for end in link_ends(topology)}
    if len(capacities) == 1 and len(topology.links) > 1:
        notes.append(
            f"{_ALL_EQUAL} every link has {human_rate(capacities.pop())}, so the bandwidth-aware"
            " algorithms (WSP, BSP, EBSP) will agree with SP; try --capacity 100Mbps..1Gbps"
        )
    return replace(topology, notes=tuple(notes))
