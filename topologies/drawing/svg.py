"""A picture of a topology, as SVG."""

import colorsys
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from html import escape

from qosnet.topologies.describing import both_ways, in_use
from qosnet.topologies.drawing.layout import layout
from qosnet.topologies.geometry import Position
from qosnet.topologies.model import Link, Topology, leaving
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_rate

_MARGIN = 70
_HEADER = 60
_LEAST_WIDTH = 640
_FONT = 11
_LONGEST_LABEL = 24
_CELL = 4  # labels claim the page in squares of this side
_LINK_COLOR = "#8b97a6"
# Each step is darker than the last, so the order survives grey print and colour blindness.
_HEAT = ("#c5ced8", "#f2c14e", "#ee8434", "#cf2e2e", "#4a0d4f")
_HEAT_ROW = 24
# Names would be lost against the dark steps.
_HALO = ' stroke="white" stroke-width="2.5" stroke-linejoin="round" paint-order="stroke"'

Utilisation = Mapping[tuple[int, int], float]  # by link and sending node


def to_svg(topology: Topology, utilisation: Utilisation | None = None, caption: str = "") -> str:
    """Nodes take the colour of their top group, and a link's width follows its capacity.

    Hosts are square, and external nodes hollow.
    A name is left out where it would cover another, but pointing at a node or link shows it.
    With `utilisation`, each half of a link takes the colour of what leaves that end.
    """
    count = len(topology.nodes)
    unit_points = layout(topology)
    extent = [max(axis) for axis in zip(*unit_points, strict=True)]
    # A long, narrow network needs a longer side to give each node the same room.
    side = min(2000.0, max(500.0, 110 * math.sqrt(count / max(0.2, min(extent)))))
    used_width, used_height = (part * side for part in extent)
    width = max(_LEAST_WIDTH, used_width + 2 * _MARGIN)
    header = _HEADER + (2 * _HEAT_ROW if utilisation else 0)
    height = used_height + _MARGIN + header + 20
    left, top = (width - used_width) / 2, header + _MARGIN / 2
    points = [(left + x * side, top + y * side) for x, y in unit_points]
    radius = 5.0 if count <= 200 else 3.5 if count <= 2000 else 2.0
    widths = _link_widths(topology)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}"'
        f' viewBox="0 0 {width:.0f} {height:.0f}" font-family="sans-serif" font-size="{_FONT}">',
        f"<title>{escape(topology.name)}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        *_header(topology, widths),
        *(_heat_legend(utilisation, caption) if utilisation else ()),
        f'<g fill="none" stroke="{_LINK_COLOR}" stroke-opacity="0.8" stroke-linecap="round">',
        *_links(topology, points, widths, utilisation or {}),
        '</g><g stroke="white">',
        *_nodes(topology, points, radius),
        f'</g><g fill="#1c2530"{_HALO if utilisation else ""}>',
        *_labels(topology, points, radius, width),
        "</g></svg>\n",
    ]
    return "\n".join(parts)


def _wider_way(link: Link) -> int:
    return max(end.capacity_bps for end in link.ends())


def _link_widths(topology: Topology) -> dict[int, float]:
    """By capacity, from least to greatest, on a logarithmic scale."""
    capacities = sorted(set(map(_wider_way, topology.links)))
    if len(capacities) < 2:
        return dict.fromkeys(capacities, 1.4)
    span = max(math.log(capacities[-1] / capacities[0]), math.log(2))
    gain = 3.2 if len(topology.links) < 1000 else 1.2
    return {bps: 0.7 + gain * math.log(bps / capacities[0]) / span for bps in capacities}


def _header(topology: Topology, widths: dict[int, float]) -> Iterator[str]:
    sizes = f"{counted(len(topology.nodes), 'node')}, {counted(len(topology.links), 'link')}"
    yield f'<text x="20" y="28" font-size="17" font-weight="bold">{escape(topology.name)}</text>'
    yield f'<text x="20" y="48" fill="#556">{sizes}</text>'
    for place, bps in enumerate(sorted({min(widths), max(widths)}) if widths else ()):
        x = 220 + 120 * place
        yield f'<path d="M{x} 44h26" stroke="{_LINK_COLOR}" stroke-width="{widths[bps]:.1f}"/>'
        yield f'<text x="{x + 32}" y="48" fill="#556">{human_rate(bps)}</text>'


def _heat_step(utilisation: Utilisation) -> float:
    """A quarter of full, or a finer step if no link is even that full."""
    most = max(utilisation.values())
    return 0.25 if most > 0.25 or not most else 2 ** math.ceil(math.log2(most * 100 / 4)) / 100


def _heat_legend(utilisation: Utilisation, caption: str) -> Iterator[str]:
    step, y = _heat_step(utilisation), 48 + _HEAT_ROW
    about = f"{caption}. Each half of a link shows what leaves its end."
    yield f'<text x="20" y="{y}" fill="#556">{escape(about)}</text>'
    labels = [f"to {100 * step * level:.3g}%" for level in range(1, 5)]
    for level, label in enumerate([*labels, "over 100%"] if step == 0.25 else labels):
        x = 20 + 110 * level
        yield f'<path d="M{x} {y + 16}h26" stroke="{_HEAT[level]}" stroke-width="4"/>'
        yield f'<text x="{x + 32}" y="{y + 20}" fill="#556">{label}</text>'


def _curve(*points: complex) -> str:
    return "M{} Q{} {}".format(*(f"{p.real:.1f} {p.imag:.1f}" for p in points))


def _links(
    topology: Topology, points: list[Position], widths: dict[int, float], utilisation: Utilisation
) -> Iterator[str]:
    step = _heat_step(utilisation) if utilisation else 1
    pairs = [(min(link.a, link.b), max(link.a, link.b)) for link in topology.links]
    parallel, attributes = Counter(pairs), in_use(topology.links)
    drawn: defaultdict[tuple[int, int], int] = defaultdict(int)
    halves: list[list[str]] = [[] for _ in _HEAT]
    for number, (link, pair) in enumerate(zip(topology.links, pairs, strict=True)):
        start, end = complex(*points[pair[0]]), complex(*points[pair[1]])
        # Parallel links bow out to either side.
        bow = (drawn[pair] - (parallel[pair] - 1) / 2) * min(16, 70 / parallel[pair])
        drawn[pair] += 1
        middle = (start + end) / 2 + 1j * bow * (end - start) / (abs(end - start) or 1)
        names = " – ".join(topology.nodes[node].name for node in pair)
        forwards = leaving(link, pair[0])
        figures = (f"{each.key} {both_ways(each, forwards)}" for each in attributes)
        about = escape(f"{names}: {'; '.join(figures)}")
        width = max(0.5, widths[_wider_way(link)] / math.sqrt(parallel[pair]))
        if not utilisation:
            path = _curve(start, middle, end)
            yield f'<path d="{path}" stroke-width="{width:.1f}"><title>{about}</title></path>'
            continue
        for node, point in zip(pair, (start, end), strict=True):
            share = utilisation.get((number, node), 0)
            level = min(max(math.ceil(share / step) - 1, 0), len(_HEAT) - 1)
            half = _curve(point, (point + middle) / 2, (start + 2 * middle + end) / 4)
            halves[level].append(
                f'<path d="{half}" stroke="{_HEAT[level]}" stroke-width="{width + 1.6:.1f}"'
                f' stroke-opacity="1" stroke-linecap="butt"><title>{share:,.1%} from'
                f" {escape(topology.nodes[node].name)}. {about}</title></path>"
            )
    for level_halves in halves:  # the fullest last, so that no idle link hides one
        yield from level_halves


def _color(index: int) -> str:
    """Hues a golden angle apart, from blue."""
    channels = colorsys.hls_to_rgb((0.59 + index * 0.382) % 1, 0.42, 0.68)
    return "#" + "".join(f"{round(channel * 255):02x}" for channel in channels)


def _nodes(topology: Topology, points: list[Position], radius: float) -> Iterator[str]:
    tops: dict[tuple[str, ...], int] = {}
    for node, (x, y) in zip(topology.nodes, points, strict=True):
        color = _color(tops.setdefault(node.group[:1], len(tops)))
        about = node.name + (f" (group {'.'.join(node.group)})" if node.group else "")
        about += "" if node.is_switch else f": {node.kind} {node.ip or ''}".rstrip()
        title = f"<title>{escape(about)}</title>"
        if node.is_host:
            side = 2 * radius
            box = f'x="{x - radius:.1f}" y="{y - radius:.1f}" width="{side}" height="{side}"'
            yield f'<rect {box} fill="{color}">{title}</rect>'
        else:
            paint = f'fill="{color}"' if node.is_switch else f'fill="white" stroke="{color}"'
            yield f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" {paint}>{title}</circle>'


def _cells(x: float, y: float, width: float, height: float) -> set[tuple[int, int]]:
    return {
        (column, row)
        for column in range(round(x / _CELL), round((x + width) / _CELL))
        for row in range(round(y / _CELL), round((y + height) / _CELL))
    }


def _labels(
    topology: Topology, points: list[Position], radius: float, page_width: float
) -> Iterator[str]:
    """The best-connected nodes choose first, among the four sides of their dot."""
    taken: set[tuple[int, int]] = set()
    for x, y in points:
        taken |= _cells(x - radius, y - radius, 2 * radius, 2 * radius)
    neighbors = topology.neighbors()
    for node in sorted(range(len(points)), key=lambda node: -len(neighbors[node]))[:2000]:
        name = topology.nodes[node].name
        label = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
        width, gap = 0.62 * _FONT * len(label), radius + 2
        x, y = points[node]
        for left, top in (
            (x + gap, y - _FONT / 2),
            (x - gap - width, y - _FONT / 2),
            (x - width / 2, y - gap - _FONT),
            (x - width / 2, y + gap),
        ):
            cells = _cells(left, top, width, _FONT)
            if left >= 0 and left + width <= page_width and taken.isdisjoint(cells):
                taken |= cells
                yield (
                    f'<text x="{left + width / 2:.1f}" y="{top + 0.85 * _FONT:.1f}"'
                    f' text-anchor="middle">{escape(label)}</text>'
                )
                break
