"""Tells apart the calls that had one id, as a lab's may, one after the other."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Generic, TypeVar

from qosnet.emulation.view.model import Subject

S = TypeVar("S", bound=Subject)


class Uses(Generic[S]):
    def __init__(self, subjects: Iterable[S]) -> None:
        self._by_id: dict[str, list[S]] = {}
        for subject in sorted(subjects, key=_offered):
            self._by_id.setdefault(subject.id, []).append(subject)

    def at(self, name: str | None, time: float) -> S | None:
        """The one that had the id at that time."""
        if name is None or not (uses := self._by_id.get(name)):
            return None
        return uses[max(bisect_right(uses, time, key=_offered) - 1, 0)]

    def rename(self) -> None:
        """The page goes by id. The second use becomes `ID~2`, as in the folder's scenario."""
        for name, (_, *later) in self._by_id.items():
            use = 1
            for subject in later:
                use += 1
                while f"{name}~{use}" in self._by_id:
                    use += 1
                subject.id = f"{name}~{use}"


def _offered(subject: Subject) -> float:
    return subject.offered
