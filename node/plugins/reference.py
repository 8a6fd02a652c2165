"""The text that names a plug-in: `mine.py:Trunk,kept=0.2`."""

import json
import re
from typing import NamedTuple

from qosnet.node.plugins.guards import PluginError

_NAME = r"[^\W\d][\w-]*"
# A file's own name may hold commas and colons, so it ends at the first `.py:` with a class after.
_REFERENCE = re.compile(r"(.*?\.py):\s*([^\W\d]\w*)\s*(,.*)?", re.DOTALL)
# A value that is not in double quotes runs up to the next `,name=`.
_PARAMETER = re.compile(
    rf',\s*({_NAME})\s*=\s*("(?:[^"\\]|\\.)*"|.*?)\s*(?=,\s*{_NAME}\s*=|\Z)', re.DOTALL
)
_BARE = re.compile(r"[\w.%/+-]+")


class Reference(NamedTuple):
    file: str
    name: str  # of the class
    parameters: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "Reference":
        match = _REFERENCE.fullmatch(text.strip())
        if not match:
            raise PluginError(f"{text!r} needs the name of a class: mine.py:Name")
        parameters: dict[str, str] = {}
        rest = match[3] or ""
        while rest:
            found = _PARAMETER.match(rest)
            if not found:
                raise PluginError(f"{rest!r} is no parameter: write {match[2]},name=value")
            name = found[1].replace("-", "_")
            if name in parameters:
                raise PluginError(f"the parameter {name!r} is given twice; keep one")
            parameters[name] = _unquoted(found[2])
            rest = rest[found.end() :]
        return cls(match[1], match[2], parameters)

    @property
    def label(self) -> str:
        return f"{self.file}:{self.name}"

    def __str__(self) -> str:
        """Text that `parse` reads back."""
        return self.label + "".join(
            f",{name}={text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=False)}"
            for name, text in self.parameters.items()
        )


def is_parameter(text: str) -> bool:
    return re.match(rf"{_NAME}\s*=", text) is not None and not _REFERENCE.fullmatch(text)


def _unquoted(text: str) -> str:
    if not text.startswith('"'):
        return text
    try:
        return str(json.loads(text, strict=False))
    except ValueError:
        raise PluginError(f"{text} is not one text in double quotes") from None
