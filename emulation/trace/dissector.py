"""Keeps the Wireshark plug-in's tables true to the message types, and installs it.

After changing a message, run `python -m qosnet.emulation.trace.dissector`.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from msgspec import inspect

from qosnet.emulation.core import addresses
from qosnet.emulation.trace.vocabulary import DEEPEST, LONGEST, phrases_of
from qosnet.protocols.core import wire
from qosnet.protocols.core.records import tag_of
from qosnet.protocols.core.units import Unit, unit_of
from qosnet.protocols.registry import MESSAGES

SCRIPT = Path(__file__).with_name("qosnet.lua")

_BEGIN = "-- Generated from the message types: python -m qosnet.emulation.trace.dissector\n"
_END = "-- End of the generated part.\n"
_SCALARS: dict[type[inspect.Type], str] = {
    inspect.IntType: "int",
    inspect.FloatType: "float",
    inspect.BoolType: "bool",
    inspect.StrType: "text",
    inspect.LiteralType: "text",
    inspect.BytesType: "bytes",
}
# The script shows a link as any other number.
_KINDS = {
    Unit.TIME: "time",
    Unit.DURATION: "time",
    Unit.RATE: "rate",
    Unit.SIZE: "size",
    Unit.NODE: "node",
    Unit.GROUP: "group",
}
_PREFIXES = {"DesignatedTransitList": "dtl"}
# Filters that the script makes itself.
_TAKEN = ("type", "from", "to", "link", "retransmission", "malformed", "user")


class _Tables:
    """Messages share a filter where they share a field, so `qosnet.call` finds a whole call."""

    def __init__(self) -> None:
        self.filters: dict[str, str] = dict.fromkeys(_TAKEN, "taken")  # -> what it holds
        self.filters["burst"] = "text"  # a burst's id, and not the size that a SETUP gives
        self.records: dict[str, list[str]] = {}

    def add(self, record: inspect.StructType, name: str, prefix: str) -> None:
        if name in self.records:
            return
        fields = self.records[name] = []
        for field in record.fields:
            if record.cls is not wire.Datagram or field.name != "messages":
                fields.append(self._field(field, unit_of(record.cls, field.name), name, prefix))

    def _field(self, field: inspect.Field, unit: Unit | None, owner: str, prefix: str) -> str:
        held, depth = _innermost(field.type)
        entry: dict[str, object] = {"name": field.encode_name}
        if isinstance(held, inspect.StructType):
            title = held.cls.__name__
            name = _PREFIXES.get(title) or re.sub(r"(?<!^)(?=[A-Z])", "_", title).lower()
            self.add(held, name, f"{name}.")
            entry["record"] = name
        else:
            kind = _KINDS[unit] if unit in _KINDS else _SCALARS[type(held)]
            key = prefix + field.name
            if self.filters.setdefault(key, kind) != kind:
                key = f"{owner}.{field.name}"
                self.filters[key] = kind
            entry |= {"kind": kind, "filter": key}
        if depth:
            entry["depth"] = depth
        if field.required:
            entry["required"] = True
        elif isinstance(field.default, int):
            entry["default"] = field.default
        return "{" + ", ".join(f"{key} = {_lua(value)}" for key, value in entry.items()) + "}"


def _innermost(held: inspect.Type) -> tuple[inspect.Type, int]:
    """What a field holds, and in how many lists."""
    depth = 0
    while True:
        if isinstance(held, inspect.UnionType):
            (held,) = (choice for choice in held.types if not isinstance(choice, inspect.NoneType))
        elif isinstance(held, inspect.CollectionType):
            held, depth = held.item_type, depth + 1
        elif isinstance(held, inspect.TupleType):
            (held,) = {repr(item): item for item in held.item_types}.values()
            depth += 1
        else:
            return held, depth


def _lua(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _record(kind: type) -> inspect.StructType:
    record = inspect.type_info(kind)
    assert isinstance(record, inspect.StructType)
    return record


def _generated() -> str:
    tables = _Tables()
    tables.add(_record(wire.Datagram), "datagram", "")
    # A call's fields come first, so that theirs are the short names if another type differs.
    for kind in sorted(MESSAGES, key=lambda kind: "call" not in kind.__struct_fields__):
        tables.add(_record(kind), tag_of(kind), "")
    lines = [f"local PORT, VERSION = {addresses.UDP_PORT}, {wire.VERSION}"]
    lines += [f"local DEEPEST, LONGEST = {DEEPEST}, {LONGEST}", "local RECORDS = {"]
    for name, fields in sorted(tables.records.items()):
        lines += [f"  [{_lua(name)}] = {{", *(f"    {field}," for field in fields), "  },"]
    lines += ["}", "local PHRASES = {"]
    for kind in MESSAGES:
        phrases = ", ".join(map(_lua, phrases_of(tag_of(kind), kind.__struct_fields__)))
        lines.append(f"  [{_lua(tag_of(kind))}] = {{{phrases}}},")
    return "\n".join([*lines, "}", ""])


def current_script() -> str:
    """The script as it should be for today's message types."""
    before, _, rest = SCRIPT.read_text(encoding="utf-8").partition(_BEGIN)
    return before + _BEGIN + _generated() + _END + rest.partition(_END)[2]


def install() -> Path:
    """Copies the script to where Wireshark and tshark look for a user's own plug-ins."""
    if sys.platform == "win32":
        folder = Path(os.environ["APPDATA"], "Wireshark", "plugins")
    else:
        folder = Path.home() / ".local" / "lib" / "wireshark" / "plugins"
    folder.mkdir(parents=True, exist_ok=True)
    return shutil.copyfile(SCRIPT, folder / SCRIPT.name)


def why_ignored() -> str | None:
    """Why Wireshark would not load the installed script, and what to do. tshark is asked."""
    is_root = sys.platform != "win32" and os.getuid() == 0
    has_tshark = shutil.which("tshark")
    if (has_tshark and "\tqosnet" in _tshark_lists("protocols")) or not (has_tshark or is_root):
        return None
    if not is_root:
        return "tshark does not load it; see that `tshark --version` names Lua"
    found = has_tshark and re.search(r"Global Lua Plugins:\s*(.+)", _tshark_lists("folders"))
    folder = shlex.quote(found[1]) if found else "GLOBAL_LUA_PLUGINS_FOLDER"
    return (
        "as root, Wireshark 4.4 and later load no personal plug-in and no -X lua_script. Install it"
        " as an ordinary user and run Wireshark so, or install it for everyone:"
        f" install -Dm644 -t {folder} {shlex.quote(str(SCRIPT))}"
    )


def _tshark_lists(subject: str) -> str:
    return subprocess.run(["tshark", "-G", subject], capture_output=True, text=True).stdout


if __name__ == "__main__":
    SCRIPT.write_text(current_script(), encoding="utf-8")
