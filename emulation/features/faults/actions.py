"""The `fail`, `restore`, `impair` and `occupy` events."""

from typing import Self

from msgspec import Struct

from qosnet.emulation.core.feature import Action, Run
from qosnet.emulation.core.parsing import ParseContext, amount
from qosnet.emulation.features.faults.state import Faults
from qosnet.topologies.model import leaving
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

_WORDS = ("random", "all")


class Target(Struct, frozen=True):
    """Some nodes or links: those named, or else `all` or a `random` one of those that qualify."""

    is_node: bool
    ids: tuple[int, ...] = ()
    word: str = ""
    first: int | None = None  # the end of the link that was named first

    @classmethod
    def parse(cls, value: Value, fields: dict[str, Value], context: ParseContext) -> Self:
        if ("link" in fields) == ("node" in fields):
            raise value.error("give either link: [A, B] or node: NAME")
        target = fields.get("link") or fields["node"]
        if "index" in fields and not ("link" in fields and target.is_list):
            raise fields["index"].error("goes with link: [A, B], to pick one of parallel links")
        word = "" if target.is_list or target.is_mapping else target.text().casefold()
        if "link" in fields:
            if word in _WORDS:
                return cls(False, word=word)
            first, links = context.links(target, fields.get("index"))
            return cls(False, links, first=first)
        if word in _WORDS and all(node.name != target.text() for node in context.topology.nodes):
            return cls(True, word=word)
        return cls(True, (context.node(target),))

    def pick(self, run: Run, candidates: list[int]) -> list[int]:
        if not self.word:
            return list(self.ids)
        if self.word == "all" or not candidates:
            return candidates
        return [candidates[int(run.rng.random() * len(candidates))]]

    def ask_for_hellos(self, context: ParseContext) -> None:
        """Only hellos find a silent link, and so get traffic to a host by its other links."""
        topology = context.topology
        context.prefer_switches(
            host
            for host in topology.hosts()
            if len(uplinks := topology.uplinks(host)) > 1
            and (self.word or any(link in self.ids for link, _ in uplinks))
        )


def _flag(fields: dict[str, Value], key: str) -> bool:
    return key in fields and fields[key].boolean()


class Fail(Action, frozen=True):
    """A one-way failure is always silent."""

    defaults = {"silent": False, "oneway": False}  # noqa: RUF012

    target: Target
    silent: bool = False
    oneway: bool = False

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("link", "node", "index", "silent", "oneway")
        target = Target.parse(value, fields, context)
        oneway = _flag(fields, "oneway")
        if oneway and target.is_node:
            raise fields["oneway"].error("only a link can fail one way")
        silent = oneway or _flag(fields, "silent")
        if silent and not target.is_node:
            target.ask_for_hellos(context)
        return cls(target, silent, oneway)

    async def play(self, run: Run, time: int) -> None:
        faults, target = run.tracker(Faults), self.target
        if target.is_node:
            await faults.fail_nodes(target.pick(run, run.live_nodes()), self.silent)
        else:
            links = target.pick(run, run.live_links())
            await faults.fail_links(links, self.silent, self.oneway, target.first)


class Restore(Action, frozen=True):
    target: Target

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        return cls(Target.parse(value, value.fields("link", "node", "index"), context))

    async def play(self, run: Run, time: int) -> None:
        faults, target = run.tracker(Faults), self.target
        if target.is_node:
            await faults.restore_nodes(target.pick(run, sorted(faults.failed_nodes)))
        else:
            await faults.restore_links(target.pick(run, sorted(faults.failed_links)))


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
        return cls(node, links, rate, _flag(fields, "silent"))

    async def play(self, run: Run, time: int) -> None:
        for link in self.links:
            run.tracker(Faults).occupy(self.node, link, self.rate, self.silent)
