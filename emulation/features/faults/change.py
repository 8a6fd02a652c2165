"""The `change` event, which gives links new figures while the network runs."""

from typing import Any, Self

from msgspec.structs import replace

from qosnet.emulation.core.feature import Action, Run
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.features.faults.state import Faults
from qosnet.emulation.features.faults.targets import Target
from qosnet.topologies.model import LINK_ATTRIBUTES, Link, joined
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

_FIGURES = {each.key: each for each in LINK_ATTRIBUTES if each.reverse_field}


class Change(Action, frozen=True):
    """What it leaves out stays as it is. `figures` go by the names of `Link`'s fields."""

    defaults = {"oneway": False}  # noqa: RUF012

    target: Target
    figures: tuple[tuple[str, Any], ...]
    oneway: bool = False

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("link", "index", "oneway", *_FIGURES, required=["link"])
        target = Target.parse(value, fields, context)
        oneway = "oneway" in fields and fields["oneway"].boolean()
        if oneway and target.word:
            raise fields["oneway"].error("goes with link: [A, B], to change only what A sends")
        figures = tuple(_figure(key, fields[key]) for key in _FIGURES if key in fields)
        if not figures:
            raise value.error(f"give at least one of {', '.join(_FIGURES)}")
        change, links = cls(target, figures, oneway), context.links_now
        for number in range(len(links)) if target.word == "all" else target.ids:
            links[number] = change.applied(links[number])
        return change

    def applied(self, link: Link) -> Link:
        there, back = (
            end
            if self.oneway and end.a not in self.target.senders
            else replace(end, **dict(self.figures))
            for end in link.ends()
        )
        return joined(there, back)

    async def play(self, run: Run, time: int) -> None:
        links = run.topology.links
        chosen = self.target.pick(run, list(range(len(links))))
        await run.tracker(Faults).change({number: self.applied(links[number]) for number in chosen})


def _figure(key: str, value: Value) -> tuple[str, Any]:
    attribute = _FIGURES[key]
    found = attribute.read(value)
    if attribute.is_drawn and found[0] != found[1]:
        raise value.error(f"{quoted(value.text())} is a range: give one value")
    return attribute.field, found[0] if attribute.is_drawn else found
