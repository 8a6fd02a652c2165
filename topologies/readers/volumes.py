"""The volumes of demands: their units, and matrices that list each pair once."""

from msgspec.structs import replace

from qosnet.topologies.model import Demand, Topology
from qosnet.topologies.text import limits, units
from qosnet.topologies.text.errors import InputError, quoted

_MIRRORED = "demands: mirrored"


def parse_volume(text: str, unit: str = "") -> tuple[float, bool]:
    """The volume, and whether it is in bit/s. `unit` applies if the text has none."""
    number, own_unit = units.split_quantity(text) or (text, "")
    if not (unit := own_unit or unit):
        return units.parse_number(text), False
    try:
        factor = units.parse_rate(f"1{unit}")
    except InputError:
        raise InputError(f"{quoted(text)} is not a demand: write it like 5 or 5Mbps") from None
    bps = units.parse_decimal(number) * factor
    if bps > 1000 * limits.MAX_CAPACITY_BPS:
        raise InputError(f"{quoted(text)} is too large a demand")
    return float(bps), True


def format_volume(bps: float) -> str:
    """Text that `parse_volume` reads back exactly."""
    return units.format_rate(int(bps)) if bps == int(bps) else f"{bps!r}bps"


def mirrored_if_one_way(topology: Topology, wish: bool | None, *, is_usual: bool) -> Topology:
    """`is_usual` says that, in such a file, a pair that is listed once stands for both ways."""
    pairs = _pairs(topology)
    if wish is not None or not pairs or any((b, a) in pairs for a, b in pairs):
        return topology
    # A few flows are just flows. Most of the pairs among its nodes make half a matrix.
    count = len({node for pair in pairs for node in pair})
    if is_usual or len(pairs) > max(2, count * (count - 1) / 4):
        return mirrored(topology)
    note = "demands: each runs one way only; --mirror-demands adds the way back"
    return replace(topology, notes=(*topology.notes, note))


def mirrored(topology: Topology) -> Topology:
    """With each demand sent back too, unless the matrix has that direction."""
    pairs = _pairs(topology)
    back = [
        Demand(each.destination, each.source, each.volume)
        for each in topology.demands
        if each.volume and (each.destination, each.source) not in pairs
    ]
    if not back:
        return topology
    if len(topology.demands) + len(back) > limits.MAX_DEMANDS:
        raise InputError(f"too many demands once mirrored: the limit is {limits.MAX_DEMANDS:,}")
    note = (
        f"{_MIRRORED} {len(back):,} whose pair is listed once, so that traffic flows both ways;"
        " --no-mirror-demands keeps them one-way"
    )
    return replace(topology, demands=(*topology.demands, *back), notes=(*topology.notes, note))


def mirrored_count(topology: Topology) -> int:
    """How many of its demands were added by mirroring, and are not in the file."""
    notes = (note for note in topology.notes if note.startswith(_MIRRORED))
    return sum(int(note.split()[2].replace(",", "")) for note in notes)


def _pairs(topology: Topology) -> set[tuple[int, int]]:
    return {(each.source, each.destination) for each in topology.demands if each.volume}
