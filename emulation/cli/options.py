"""The arguments and options that every command with a topology shares."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qosnet.emulation.cli.output import print_notes
from qosnet.topologies import Topology, load

TopologyArgument = Annotated[
    str,
    typer.Argument(
        metavar="TOPOLOGY",
        help="A file, a name (sndlib/germany50), a generator (ring:8) or mytopo.py:MyTopo.",
        show_default=False,
    ),
]
CapacityOption = Annotated[
    str | None,
    typer.Option(
        "--capacity", metavar="RATE", help="Replace every link's capacity: 1Gbps or 100Mbps..1Gbps."
    ),
]
DelayOption = Annotated[
    str | None,
    typer.Option("--delay", metavar="TIME", help="Replace every link's delay: 2ms or 1ms..5ms."),
]
ScaleOption = Annotated[
    str | None, typer.Option("--scale", metavar="FACTOR", help="Multiply every capacity.")
]
SeedOption = Annotated[int, typer.Option("--seed", help="Decides everything that is random.")]
DemandsOption = Annotated[
    Path | None,
    typer.Option("--demands", metavar="FILE", help="A traffic matrix kept in a file of its own."),
]
MirrorOption = Annotated[
    bool | None,
    typer.Option(
        "--mirror-demands/--no-mirror-demands",
        help="Send each demand back too. By default, if the matrix lists each pair once.",
        show_default=False,
    ),
]
_READING = "Reading the topology"
FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="The file's format, if the guess is wrong: edgelist, matrix, gml and so on.",
        rich_help_panel=_READING,
    ),
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="What a table's columns hold, in a header's words: from,to,km.",
        rich_help_panel=_READING,
    ),
]
DelayUnitOption = Annotated[
    str | None,
    typer.Option(
        "--delay-unit",
        metavar="UNIT",
        help="The unit of the file's delays, where they are bare numbers: ms or us.",
        rich_help_panel=_READING,
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def load_topology(
    source: str,
    capacity: str | None = None,
    delay: str | None = None,
    scale: str | None = None,
    seed: int = 1,
    demands: Path | None = None,
    **reading: Any,
) -> Topology:
    """Loads a topology from those options and others of `load`, and prints its notes."""
    topology = load(
        source, capacity=capacity, delay=delay, scale=scale, seed=seed, demands=demands, **reading
    )
    print_notes(topology.notes)
    return topology
