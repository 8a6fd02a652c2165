"""Chooses a file's reader: by what it holds, and by its extension if that does not tell."""

import re
from collections.abc import Callable
from pathlib import Path

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.brite import read_brite
from qosnet.topologies.readers.dot.reader import read_dot
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.elements import parse_xml
from qosnet.topologies.readers.gml import read_gml
from qosnet.topologies.readers.graphml import read_graphml
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.labs.containerlab import is_containerlab, read_containerlab
from qosnet.topologies.readers.labs.kathara import read_kathara
from qosnet.topologies.readers.labs.netlab import is_netlab, read_netlab
from qosnet.topologies.readers.labs.p4 import is_p4, read_p4
from qosnet.topologies.readers.native import from_document
from qosnet.topologies.readers.nodelink import is_node_link, read_networkx_edges, read_node_link
from qosnet.topologies.readers.repetita import read_repetita
from qosnet.topologies.readers.rocketfuel import (
    is_map_folder,
    read_cch,
    read_map_folder,
    read_rocketfuel,
)
from qosnet.topologies.readers.sndlib import read_sndlib_native, read_sndlib_xml
from qosnet.topologies.readers.tables import TABLE_FORMATS, read_table
from qosnet.topologies.readers.tgf import read_tgf
from qosnet.topologies.text.documents import Value, parse_document
from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_HEAD = 100_000  # characters in which a format must show itself
_PREAMBLE = r"\A(?:\s|#[^\n]*+)*+"
_GAP = r"(?:\s|#[^\n]*+|//[^\n]*+|/\*(?s:.*?)\*/)*+"  # in DOT
_START = r"^[ \t]*+"
_TOP_KEY = """["']?(?:nodes|links|demands|topology)["']?"""

# The first that matches wins.
_SIGNS = {
    "xml": r"\A\s*+<[?!a-z]",
    "gml": r'\A(?:\s|#[^\n]*+|\w++[ \t]++(?:"[^"]*+"|[\d.]++))*+graph\s*+\[',
    "dot": rf'\A{_GAP}(?:strict{_GAP})?(?:di)?graph\b{_GAP}(?:"[^"]*+"|[\w.-]*+){_GAP}\{{',
    "kathara": rf"{_PREAMBLE}(?:lab_\w++=|machines=|[\w.-]++ *+\[ *+\w++ *+\][ \t]*+=)",
    "brite": rf"{_START}(?:topology[ \t]*:[ \t]*\([ \t]*\d|nodes[ \t]*:[ \t]*\([ \t]*\d+[ \t]*\))",
    "sndlib": rf"\A\s*+\?sndlib|{_START}nodes[ \t]*\([ \t]*$",
    "repetita": rf"{_START}nodes[ \t]+\d+\s++label\s",
    "repetita demands": rf"{_PREAMBLE}demands[ \t]+\d+[ \t]*$",
    "cch": rf"{_PREAMBLE}\d+[ \t]+@[^\n]*->",
    "document": rf"{_PREAMBLE}(?:\{{|%yaml)|^{_TOP_KEY}[ \t]*:(?!\S)",
    "networkx": rf"{_PREAMBLE}[^\n{{:]++(?<=[ \t,;])\{{(?:'[^\n]*)?\}}[ \t]*$",
    "table": rf'{_PREAMBLE}"?(?:source|src|from)"?[ \t]*[,;\t]',
    "python": r"^(?:from|import) mininet\b",
    "tgf": r"\A\s*+(?:\d++(?:[ \t]++[^\W\d][^\n]*+)?[ \t]*+\n){2,}+#[ \t]*+\n\d++[ \t]++\d",
    "edgelist": rf"{_PREAMBLE}(?:\S++ ++\S++ ++[-+]?[\d.,]++[ \t]*+(?:\n\s*+|\Z)){{2}}",
}
_EXTENSIONS = {
    ".gml": "gml",
    ".graphml": "xml",
    ".xml": "xml",
    ".dot": "dot",
    ".gv": "dot",
    ".tgf": "tgf",
    ".brite": "brite",
    ".graph": "repetita",
    ".cch": "cch",
    ".intra": "rocketfuel",
    ".yaml": "document",
    ".yml": "document",
    ".json": "document",
}
_REFUSALS = {
    "repetita demands": "holds only demands: name its .graph file, and give this one to --demands",
    "python": "is a Mininet script, and runs only if it is named like mytopo.py:MyTopo",
}


def _read_xml(text: str, draft: Draft) -> Topology:
    root = parse_xml(text, draft)
    if root.tag == "graphml":
        return read_graphml(root, draft)
    if root.tag == "network":
        return read_sndlib_xml(root, draft)
    hint = "; it is a web page, so download the raw file" if root.tag == "html" else ""
    raise InputError(f"<{root.tag[:40]}> is neither GraphML nor SNDlib's <network>{hint}")


_READERS: dict[str, Callable[[str, Draft], Topology]] = {
    "xml": _read_xml,
    "gml": read_gml,
    "dot": read_dot,
    "tgf": read_tgf,
    "kathara": read_kathara,
    "brite": read_brite,
    "sndlib": read_sndlib_native,
    "repetita": read_repetita,
    "cch": read_cch,
    "rocketfuel": read_rocketfuel,
    "networkx": read_networkx_edges,
    **dict.fromkeys(TABLE_FORMATS, read_table),
}
# Other tools' YAML and JSON, with how each is told. The first that matches wins.
_DOCUMENTS: dict[str, tuple[Callable[[Value], bool], Callable[[Value, Draft], Topology]]] = {
    "p4": (is_p4, read_p4),
    "containerlab": (is_containerlab, read_containerlab),
    "netlab": (is_netlab, read_netlab),
    "nodelink": (is_node_link, read_node_link),
}
# What `--format` takes, and the reader behind each word.
_FORMATS = {
    **{name: name for name in _READERS},
    **dict.fromkeys(("native", "yaml", "json", *_DOCUMENTS), "document"),
    "graphml": "xml",
}


def format_of(text: str, path: Path, hints: Hints | None = None) -> str:
    if hints and (named := hints.take_format()):
        if named not in _FORMATS:
            raise InputError(f"format: unknown format {quoted(named)}{suggestion(named, _FORMATS)}")
        return "xml" if named == "sndlib" and text.lstrip().startswith("<") else _FORMATS[named]
    head = text[:_HEAD]
    for name, sign in _SIGNS.items():
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            return name
    return "table" if hints and hints.has_columns else _EXTENSIONS.get(path.suffix.lower(), "table")


def is_scenario(document: Value) -> bool:
    """Whether a YAML or JSON document names a topology to run, and is not one itself."""
    is_lab = is_p4(document) or is_containerlab(document)
    return document.is_mapping and "topology" in document.fields() and not is_lab


def read_file(path: Path, seed: int, hints: Hints | None = None) -> Topology:
    if is_map_folder(path):
        return read_map_folder(path, hints or Hints())
    return read_content(read_text(path), path, seed, hints)


def read_content(text: str, path: Path, seed: int, hints: Hints | None = None) -> Topology:
    if not text.strip():
        raise InputError(f"{path}: is empty")
    kind = format_of(text, path, hints)
    if kind in _REFUSALS:
        raise InputError(f"{path}: {_REFUSALS[kind]}")
    draft = Draft(str(path), hints)
    if kind == "document":
        return _read_document(parse_document(text, str(path)), seed, draft)
    with draft.locating_errors():
        return _READERS[kind](text, draft)


def _read_document(document: Value, seed: int, draft: Draft) -> Topology:
    named = draft.hints.format
    if named in _DOCUMENTS:
        return _DOCUMENTS[named][1](document, draft)
    if is_scenario(document):
        raise document.error("is a scenario: give it to `qosnet run`, or name its topology here")
    for is_one, read in _DOCUMENTS.values():
        if named != "native" and is_one(document):
            return read(document, draft)
    return from_document(document, seed)
