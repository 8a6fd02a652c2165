"""What a user says about a file that does not explain itself."""

from collections.abc import Sequence

from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import is_time_unit


class Hints:
    """A reader takes those that it can follow. One that no reader took is then an error."""

    def __init__(
        self,
        format: str | None = None,
        columns: str | Sequence[str] | None = None,
        delay_unit: str | None = None,
        mirror_demands: bool | None = None,
    ) -> None:
        if delay_unit is not None and not is_time_unit(delay_unit):
            raise InputError(f"delay_unit: expected s, ms, us or ns, found {quoted(delay_unit)}")
        if isinstance(columns, str):
            columns = columns.split(",")
        if columns is not None and len(columns) < 2:
            raise InputError("columns: name each column, with commas between, like from,to,km")
        self.format = "" if format is None else format.strip().lower()
        self.mirror_demands = mirror_demands
        self.has_columns = columns is not None
        self._columns = [str(word).strip() for word in columns or ()]
        self._delay_unit = delay_unit or ""
        self._taken: set[str] = set()

    def take_format(self) -> str:
        self._taken.add("format")
        return self.format

    def take_columns(self) -> list[str]:
        self._taken.add("columns")
        return self._columns

    def take_delay_unit(self) -> str:
        """The unit of delays that are bare numbers, or nothing. Take it only for such a delay."""
        self._taken.add("delay_unit")
        return self._delay_unit

    def check_taken(self) -> None:
        for key, given, problem in (
            ("format", self.format, "only a file of data has one"),
            ("columns", self._columns, "only a table with one link a row has them"),
            ("delay_unit", self._delay_unit, "no delay in this topology is open to another unit"),
        ):
            if given and key not in self._taken:
                raise InputError(f"{key}: {problem}")
