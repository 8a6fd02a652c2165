"""Why elements are down. One returns when the last of its causes ends."""

from typing import Generic, NamedTuple, TypeVar

_Manner = TypeVar("_Manner")


class Cause(NamedTuple):
    """All failures of one subject that have no set end are one cause, with `serial` 0."""

    subject: str = ""  # a risk or a partition; blank if the element itself was named
    serial: int = 0

    @property
    def words(self) -> str:
        if self.subject.startswith("partition"):
            return "a partition"
        return self.subject or ("a timed failure" if self.serial else "its own failure")


class Causes(Generic[_Manner]):
    """For each element that is down, the manner in which each cause has it down."""

    def __init__(self) -> None:
        self.of: dict[int, dict[Cause, list[_Manner]]] = {}

    def add(self, element: int, cause: Cause, manner: _Manner) -> None:
        manners = self.of.setdefault(element, {}).setdefault(cause, [])
        if manner not in manners:
            manners.append(manner)

    def manners(self, element: int) -> list[_Manner]:
        return [each for manners in self.of.get(element, {}).values() for each in manners]

    def subjects(self) -> set[str]:
        return {cause.subject for causes in self.of.values() for cause in causes}

    def end(self, element: int, cause: Cause | None) -> None:
        """None ends all. With no open-ended failure to end, its subject's timed ones end early."""
        causes = self.of.pop(element, {})
        if cause is None:
            return
        if cause in causes or cause.serial:
            causes.pop(cause, None)
        else:
            causes = {each: x for each, x in causes.items() if each.subject != cause.subject}
        if causes:
            self.of[element] = causes
