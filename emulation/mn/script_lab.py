"""`net.lab`: a running lab, for code that has no event loop."""

from collections.abc import Callable
from typing import Any

from qosnet.emulation.lab import client

# The names of the arguments that `Lab`'s methods take by position.
_POSITIONS = {
    "show": ("topic", "node"),
    "call": ("source", "destination"),
    "burst": ("source", "destination"),
    "release": ("id",),
    "traffic": ("source", "destination"),
    "stop_traffic": ("id",),
    "sleep": ("time",),
    "play": ("kind", "body"),
    "converge": (),
    **dict.fromkeys(("fail", "restore", "impair", "occupy", "change"), ("a", "b")),
}


class ScriptLab:
    """It has the methods of `Lab`, with no `await`. They take Mininet's nodes and links too."""

    def __init__(self, name: str, folder: str) -> None:
        self.name = name
        self.folder = folder

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method not in _POSITIONS:
            raise AttributeError(f"a lab has no {method!r}; it has {', '.join(_POSITIONS)}")

        def ask(*arguments: object, **options: object) -> Any:
            if len(arguments) > len(names := _POSITIONS[method]):
                raise TypeError(f"{method}() takes {len(names)} arguments by position")
            given = dict(zip(names, arguments, strict=False), **options)
            if named := getattr(given.get("a"), "named_in_lab", None):
                given |= {"a": named["link"][0], "b": named["link"][1], "index": named["index"]}
            result = client.ask(self.name, method, **_plain(given))
            if method not in ("call", "burst"):
                return result
            from qosnet.emulation.lab.api import outcome_of  # slow to import

            return outcome_of(result)

        return ask


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, str | int | float | None) else str(value)
