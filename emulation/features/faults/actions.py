"""The `impair` and `occupy` events."""

from typing import Self

from qosnet.emulation.core.feature import Action, Run
from qosnet.emulation.core.parsing import ParseContext, amount
from qosnet.emulation.features.faults.state import Faults
from qosnet.emulation.features.faults.targets import Target
from qosnet.topologies.model import leaving
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value


def flag(fields: dict[str, Value], key: str) -> bool:
    return key in fields and fields[key].boolean()


class Impair(Action, frozen=True):
    """Replaces all of the links' impairments: what it leaves out goes back to zero."""

    defaults = {"loss": "0%", "duplicate": "0%", "jitter": "0s"}  # noqa: RUF012

    target: Target
    loss: float = 0.0
    duplicate: float = 0.0
    jitter: int = 0

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("link", "index", "loss", "duplicate", "jitter", required=["link"])
        target, loss = Target.parse(value, fields, context), _probability(fields.get("loss"))
        if loss == 1:
            target.ask_for_hellos(context)
        return cls(
            target,
            loss,
            _probability(fields.get("duplicate")),
            amount(fields["jitter"], units.parse_time) if "jitter" in fields else 0,
        )

    async def play(self, run: Run, time: int) -> None:
        links = self.target.pick(run, list(range(len(run.topology.links))))
        await run.tracker(Faults).impair(links, self.loss, self.duplicate, self.jitter)


def _probability(value: Value | None) -> float:
    if value is None:
        return 0.0
    fraction = value.parse(units.parse_fraction)
    if fraction > 1:
        raise value.error("cannot be more than 100%")
    return fraction


class Occupy(Action, frozen=True):
    """Sets the background load on the links that leave `node`."""

    defaults = {"silent": False}  # noqa: RUF012

    node: int
    links: tuple[int, ...]
    rate: int
    silent: bool = False

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("link", "index", "rate", "silent", required=("link", "rate"))
        node, links = context.links(fields["link"], fields.get("index"))
        rate = fields["rate"].parse(units.parse_rate)
        capacity = min(leaving(context.links_now[link], node).capacity_bps for link in links)
        if rate > capacity:
            raise fields["rate"].error(
                f"is more than the link's capacity, {units.format_rate(capacity)}"
            )
        return cls(node, links, rate, flag(fields, "silent"))

    async def play(self, run: Run, time: int) -> None:
        for link in self.links:
            run.tracker(Faults).occupy(self.node, link, self.rate, self.silent)
