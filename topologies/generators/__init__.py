"""Networks made from a short description, such as `grid:4x4` or `waxman:50,degree=4`."""

import random
import re
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from qosnet.topologies.generators import premium, regular, waxman
from qosnet.topologies.model import Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted, suggestion


class _Request(NamedTuple):
    sizes: list[int]
    options: dict[str, Value]
    rng: random.Random


class Generator(NamedTuple):
    example: str
    meaning: str
    build: Callable[[_Request], Topology]
    size_counts: range = range(1, 2)
    defaults: tuple[tuple[str, str], ...] = ()


def _chordal(request: _Request) -> Topology:
    count, *chords = request.sizes
    degree = int(request.options["degree"].choice(("3", "4")))
    return regular.chordal_ring(count, chords or [3 if degree == 3 else 2], degree)


def _waxman(request: _Request) -> Topology:
    degree, reach = request.options["degree"].number(), request.options["reach"].number()
    return waxman.waxman(request.sizes[0], degree, reach, request.rng)


def _premium(request: _Request) -> Topology:
    count, degree, variance = request.sizes
    is_fitted = request.options["context"].choice(("stated", "fitted")) == "fitted"
    context: premium.ParseContext = "fitted" if is_fitted else "stated"
    return premium.premium_graph(count, degree, variance, context, request.rng)


def _hierarchy(request: _Request) -> Topology:
    is_equal = request.options["scale"].choice(("nested", "equal")) == "equal"
    links = request.options["links"].integer(1)
    return waxman.hierarchy(request.sizes, is_equal, links, request.rng)


GENERATORS = {
    "line": Generator("line:5", "nodes in a row", lambda r: regular.line(*r.sizes)),
    "ring": Generator("ring:8", "nodes in a circle", lambda r: regular.ring(*r.sizes)),
    "grid": Generator("grid:4x4", "rows x columns", lambda r: regular.grid(*r.sizes), range(2, 3)),
    "hypercube": Generator("hypercube:4", "dimensions", lambda r: regular.hypercube(*r.sizes)),
    "triangular": Generator(
        "triangular:4x4",
        "a triangular lattice: rows x columns",
        lambda r: regular.triangular(*r.sizes),
        range(2, 3),
    ),
    "chordal": Generator(
        "chordal:12x3",
        "a chordal ring: nodes x each chord's span",
        _chordal,
        range(1, 20),
        (("degree", "4"),),
    ),
    "fattree": Generator(
        "fattree:4",
        "a fat tree: ports a switch",
        lambda r: regular.fat_tree(r.sizes[0], r.options["hosts"].boolean()),
        defaults=(("hosts", "false"),),
    ),
    "waxman": Generator(
        "waxman:50",
        "random nodes, with short links likelier",
        _waxman,
        defaults=(("degree", "3"), ("reach", str(waxman.REACH))),
    ),
    "premium": Generator(
        "premium:20x8x5",
        "the premium-routing paper's graphs: nodes x degree x variance index",
        _premium,
        range(3, 4),
        (("context", "stated"),),
    ),
    "hierarchy": Generator(
        "hierarchy:4x4x4",
        "nested peer groups: children at each level, from the top",
        _hierarchy,
        range(1, 1000),
        (("scale", "nested"), ("links", "1")),
    ),
}
_ALIASES = {"chordalring": "chordal", "triangularlattice": "triangular", "lattice": "triangular"}


def is_description(text: str) -> bool:
    """Whether it looks like `word:...`, and not like a path with a drive letter."""
    return re.match(r"[A-Za-z][\w -]+:", text) is not None


def generate(description: str, seed: int) -> Topology:
    word, _, rest = description.partition(":")
    kind = re.sub(r"[-_ ]", "", word.lower())
    kind = _ALIASES.get(kind, kind)
    if kind not in GENERATORS:
        raise InputError(f"unknown generator {quoted(word)}{suggestion(word, GENERATORS)}")
    try:
        topology = GENERATORS[kind].build(_request(GENERATORS[kind], rest, seed))
    except InputError as error:
        raise InputError(f"{description[:80]}: {error}") from None
    return replace(topology, name=description.strip())


def _request(generator: Generator, text: str, seed: int) -> _Request:
    parts = [part.strip() for part in re.split("[,:]", text)]
    numbers = [size.strip() for p in parts if "=" not in p for size in re.split("[xX×]", p)]
    if len(numbers) not in generator.size_counts or not all(map(str.isdecimal, numbers)):
        raise InputError(f"write it like {generator.example} ({generator.meaning})")
    # Any number that needs more digits is far past every limit, and is refused by name there.
    sizes = [int(number.lstrip("0")[:18] or 0) for number in numbers]
    regular.require(min(sizes) >= 1, "every size must be at least 1")
    given = dict(part.split("=", 1) for part in parts if "=" in part)
    defaults = dict(generator.defaults)
    regular.require(bool(defaults) or not given, f"it takes no options: write {generator.example}")
    options = Value(defaults).fields() | Value(given).fields(*defaults)
    return _Request(sizes, options, random.Random(f"generate:{seed}"))
