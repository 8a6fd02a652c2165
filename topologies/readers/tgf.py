"""The Trivial Graph Format, as yEd writes it: nodes, a line with `#`, and then edges."""

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.graphs import GraphReader
from qosnet.topologies.readers.lines import numbered_lines
from qosnet.topologies.text.errors import InputError, quoted


def read_tgf(text: str, draft: Draft) -> Topology:
    reader = GraphReader(draft, {})
    are_edges = False
    for draft.where, line in numbered_lines(text):
        if not (words := line.split()):
            continue
        if words == ["#"]:
            are_edges = True
        elif not are_edges:
            reader.add_node(words[0], {}, " ".join(words[1:]))
        elif len(words) < 2:
            raise InputError(f"an edge needs two nodes, found {quoted(line)}")
        else:
            reader.add_edge(words[0], words[1], {"label": " ".join(words[2:])})
    if not are_edges:
        raise InputError("has no line with only `#`, which TGF puts between nodes and edges")
    return reader.finish(None)
