"""Says so when a `restore` or a `pause` does not do what its words promise."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from qosnet.emulation.core.feature import Run, Tracker

_MOST_KEPT = 10


class Remarks(Tracker):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.count = 0
        self._latest: deque[str] = deque(maxlen=_MOST_KEPT)

    def add(self, text: str) -> None:
        self.count += 1
        self._latest.append(text)
        self.run.note("no_effect", note=text)

    def since(self, count: int) -> list[str]:
        return list(self._latest)[count - self.count :] if count < self.count else []

    def close(self) -> dict[str, Any]:
        return {"no_effect": list(dict.fromkeys(self._latest))} if self.count else {}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        return [("note", text) for text in summary.get("no_effect", ())]
