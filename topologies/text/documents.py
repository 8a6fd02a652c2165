"""YAML and JSON documents, read with checks whose errors name the file, line and key.

    fields = read_document(path).fields("rate", "hold", required=["rate"])
    rate = fields["rate"].parse(parse_rate)

Every scalar stays text until it is asked for as something else, so `NO` and `1.10` survive.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError, quoted, suggestion
from qosnet.topologies.text.parsing import Null, parse
from qosnet.topologies.text.units import parse_decimal, parse_number

T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def fold_key(key: str) -> str:
    """One spelling for `max_delay`, `Max-Delay` and `MAX DELAY`."""
    return key.strip().casefold().replace("-", "_").replace(" ", "_")


class Value:
    """A piece of a document and its place. `raw` is dicts, lists and text, or any Python data."""

    __slots__ = ("file", "line", "path", "raw")

    def __init__(self, raw: Any, file: str = "", line: int = 0, path: str = "") -> None:
        self.raw = raw
        self.file = file
        self.line = line
        self.path = path

    @property
    def place(self) -> str:
        """Such as `net.yaml:7: links.2.capacity`."""
        file = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (file, self.path) if part)

    def error(self, message: object) -> InputError:
        """An error about this value, to raise."""
        return InputError(f"{self.place}: {message}" if self.place else str(message))

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Puts this place in front of an InputError."""
        try:
            yield
        except InputError as error:
            raise self.error(error) from None

    @property
    def is_blank(self) -> bool:
        return self.raw is None or isinstance(self.raw, Null)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.raw, Mapping)

    @property
    def is_list(self) -> bool:
        return isinstance(self.raw, list | tuple)

    def _expected(self, what: str) -> InputError:
        found = "a mapping" if self.is_mapping else "a list" if self.is_list else quoted(self.raw)
        return self.error(f"expected {what}, found {'nothing' if self.is_blank else found}")

    def _child(self, raw: Any, key: object, line: int) -> "Value":
        path = f"{self.path}.{key}" if self.path else str(key)
        return Value(raw, self.file, line or self.line, path)

    def text(self) -> str:
        if isinstance(self.raw, str):
            return str(self.raw)
        if self.raw is None or self.is_mapping or self.is_list:
            raise self._expected("a single value")
        return str(self.raw).lower() if isinstance(self.raw, bool) else str(self.raw)

    def parse(self, parser: Callable[[str], T]) -> T:
        """`parser(text)`, with this place added to its InputError."""
        text = self.text()
        try:
            return parser(text)
        except InputError as error:
            raise self.error(error) from None

    def number(self) -> float:
        return self.parse(parse_number)

    def integer(self, minimum: int = 0, maximum: int = 2**63 - 1) -> int:
        number = self.parse(parse_decimal)
        if number != number.to_integral_value():
            raise self._expected("a whole number")
        if number < minimum:
            raise self._expected(f"at least {minimum}")
        if number > maximum:
            raise self._expected(f"at most {maximum}")
        return int(number)

    def boolean(self) -> bool:
        answer = _BOOLEANS.get(fold_key(self.text()))
        if answer is None:
            raise self._expected("true or false")
        return answer

    def choice(self, options: Collection[str]) -> str:
        """The option that the text names, in any letter case."""
        text = self.text()
        for option in options:
            if fold_key(option) == fold_key(text):
                return option
        raise self.error(f"unknown value {quoted(text)}{suggestion(text, options)}")

    def items(self, count: int | None = None) -> list["Value"]:
        """A list's items, of which there must be `count` if that is given. Blank is empty."""
        if not self.is_list and not self.is_blank:
            raise self._expected("a list" if count is None else f"a list of {count}")
        raw = self.raw if self.is_list else ()
        if count is not None and len(raw) != count:
            raise self.error(f"expected a list of {count}, found {len(raw)}")
        lines = getattr(raw, "lines", ())
        return [
            self._child(item, index, lines[index] if index < len(lines) else 0)
            for index, item in enumerate(raw)
        ]

    def pairs(self) -> dict[str, "Value"]:
        """A mapping whose keys are the user's own names, as typed. Blank is empty."""
        if self.is_blank:
            return {}
        if not self.is_mapping:
            raise self._expected("a mapping (key: value)")
        lines = getattr(self.raw, "lines", {})
        return {str(key): self._child(raw, key, lines.get(key, 0)) for key, raw in self.raw.items()}

    def fields(self, *known: str, required: Iterable[str] = ()) -> dict[str, "Value"]:
        """A mapping by folded key, without blank values.

        If any keys are `known`, every other key is refused, with a suggestion.
        """
        found: dict[str, Value] = {}
        for key, value in self.pairs().items():
            folded = key if key in known else fold_key(key)
            if known and folded not in known:
                if found and value.is_blank:
                    _refuse_split_number(next(reversed(found.values())), key)
                raise value.error(f"unknown key {quoted(key)}{suggestion(key, known)}")
            if folded in found:
                raise value.error(f"duplicate key {quoted(folded)}; keep one")
            found[folded] = value
        found = {key: value for key, value in found.items() if not value.is_blank}
        for key in required:
            if key not in found:
                raise self.error(f"{quoted(key)} is missing")
        return found


def _refuse_split_number(before: Value, key: str) -> None:
    """Inside braces, YAML reads `rate: 2,5Mbps` as `rate: 2` and a blank key `5Mbps`."""
    if isinstance(before.raw, str) and before.raw[-1:].isdigit() and key[:1].isdigit():
        number = quoted(f"{before.raw},{key}")
        raise before.error(
            f"inside braces a comma ends a value, so {number} is cut in two;"
            " use a decimal point, and no comma between thousands"
        )


def parse_document(text: str, name: str) -> Value:
    """YAML or JSON. Errors call it `name`."""
    return Value(parse(text, name), name)


def read_document(path: Path) -> Value:
    return parse_document(read_text(path), str(path))
