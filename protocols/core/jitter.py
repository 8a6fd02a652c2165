"""Keeps switches that start a timer together from firing it together."""

from random import Random

from qosnet.protocols.core.config import SwitchConfig


class Jitter:
    """Shortens each wait by up to a quarter. Each `purpose` has its own seeded draws."""

    def __init__(self, config: SwitchConfig, purpose: str) -> None:
        self._random = Random(f"{purpose} {config.settings.seed} {config.node}")

    def __call__(self, wait: int) -> int:
        return wait - int(wait * self._random.random() / 4)

    def around(self, wait: int) -> int:
        """Up to a quarter shorter or longer, so that the mean stays."""
        return wait + int(wait * (self._random.random() - 0.5) / 2)

    def within(self, wait: int) -> int:
        return 1 + int(wait * self._random.random())
