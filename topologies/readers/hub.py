"""The named networks of the topohub package."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from qosnet.topologies.model import Topology
from qosnet.topologies.readers.nodelink import read_node_link
from qosnet.topologies.readers.sndlib import is_drawing, with_drawing_note
from qosnet.topologies.readers.volumes import mirrored_if_one_way
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted, suggestion


def _folder() -> Path:
    spec = find_spec("topohub")
    if spec is None or spec.origin is None:
        raise InputError("named networks need the topohub package: pip install topohub")
    return Path(spec.origin).parent / "data"


def collections() -> list[str]:
    return sorted(path.name for path in _folder().iterdir() if path.name.isalnum())


def names(collection: str = "") -> list[str]:
    """Such as `sndlib/germany50`, for one collection or for all."""
    folder = _folder()
    files = (folder / collection).rglob("*.json")
    return sorted(file.relative_to(folder).with_suffix("").as_posix() for file in files)


def is_named(text: str) -> bool:
    """Whether the text starts with one of the collections."""
    return "/" in text and text.partition("/")[0].lower() in collections()


def load_named(text: str, mirror_demands: bool | None = None) -> Topology:
    """A network by name, in any letter case."""
    known = {name.casefold(): name for name in names(text.partition("/")[0].lower())}
    name = known.get(text.casefold())
    if name is None:
        raise InputError(
            f"{quoted(text)} is neither a file nor a named network{suggestion(text, names())}"
            " (`qosnet topo list` lists them)"
        )
    document = json.loads((_folder() / f"{name}.json").read_bytes())
    if name.startswith("sndlib/"):
        return replace(_from_sndlib(document, name, mirror_demands), name=name)
    return replace(read_node_link(Value(document, name)), name=name)


def _from_sndlib(document: dict[str, Any], name: str, mirror_demands: bool | None) -> Topology:
    """Gives the delays and demands that SNDlib's own file gives."""
    document["graph"]["demand_unit"] = "Mbps"
    if is_drawing([node["pos"] for node in document["nodes"]]):
        # topohub took the points of a drawing for degrees, and measured between them.
        for edge in document["edges"]:
            del edge["dist"]
        for node in document["nodes"]:
            node["x"], node["y"] = node.pop("pos")
    topology = with_drawing_note(read_node_link(Value(document, name)))
    return mirrored_if_one_way(topology, mirror_demands, is_usual=True)
