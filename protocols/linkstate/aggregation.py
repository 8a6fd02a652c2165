"""How a leader describes its group to the scope above."""

from random import Random

from msgspec.structs import replace

from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.members import Members, union
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.crossings import FREE, Interior, average, join, least, over, through
from qosnet.protocols.linkstate.host_addresses import as_runs, known_ips
from qosnet.protocols.linkstate.messages import Child, Crossing, LinkState, Span, Summary, Terms
from qosnet.protocols.linkstate.search import Order, Step, by_delay, by_width, explore
from qosnet.protocols.linkstate.skeleton import Skeleton
from qosnet.protocols.linkstate.view import View


def summarise(
    view: View, config: SwitchConfig, split_off: bool
) -> tuple[tuple[LinkState, ...], Summary]:
    """The links that leave the group, and what crossing it takes."""
    settings, group = config.settings, config.group[: view.depth]
    outside = sorted(
        (
            (state, node)
            for node, ad in view.nodes.items()
            for state in ad.links
            if state.depth < view.depth
        ),
        key=lambda pair: pair[0].link,
    )
    holders = dict(sorted((state.border, node) for state, node in outside))
    skeleton, averaged = Skeleton(view, holders), settings.aggregation == "average"
    noise, seed = settings.advertisement_noise, f"{settings.seed} {group}"
    spans = [_blur_span(span, noise, seed) for span in skeleton.spans()]
    idle = tuple(replace(span, used=0, used_back=0) for span in spans)
    summary = Summary(
        group[-1],
        FREE,
        FREE,
        idle,
        _terms(skeleton),
        _children(view, skeleton),
        averaged,
        members=_members(view) if split_off else (),
        ips=as_runs(known_ips([view])),
    )
    if averaged:
        pairs = _pairs([_row(view, entry, holders) for entry in holders])
        mean, low = (_blur(x, noise, f"{seed} ()") for x in (average(pairs), least(pairs)))
    else:
        inside = Interior(summary)
        pairs = _pairs([[x for b in holders for x in inside.ways(a, b)[:1]] for a in holders])
        mean, low = _bounded(replace(average(pairs), width=LARGEST)), _bounded(least(pairs))
    summary = replace(summary, average=mean, least=low, spans=idle if averaged else tuple(spans))
    return tuple(state for state, _ in outside), summary


def _pairs(rows: list[list[Crossing]]) -> list[Crossing]:
    pairs = [x for i, row in enumerate(rows) for j, x in enumerate(row) if i != j]
    return pairs or [x for row in rows for x in row] or [FREE]


def _terms(skeleton: Skeleton) -> tuple[Terms, ...]:
    """The commonest come last, and name no switches."""
    alike: dict[tuple[int, int], list[int]] = {}
    for switch in skeleton.switches:
        alike.setdefault(skeleton.terms[switch], []).append(switch)
    terms = [
        Terms(*each, tuple(alike[each])) for each in sorted(alike, key=lambda t: len(alike[t]))
    ]
    return (*terms[:-1], *(replace(last, switches=()) for last in terms[-1:]))


def _children(view: View, skeleton: Skeleton) -> tuple[Child, ...]:
    switches: dict[str, list[int]] = {}
    for switch in skeleton.switches:
        if summary := view.nodes[skeleton.holders[switch]].summary:
            switches.setdefault(summary.group, []).append(switch)
    return tuple(Child(name, tuple(inside)) for name, inside in sorted(switches.items()))


def _members(view: View) -> Members:
    """None until every child has listed its own, which it does on seeing the split."""
    lists = [ad.summary.members if ad.summary else ((n, n),) for n, ad in view.nodes.items()]
    return union(lists) if all(lists) else ()


def _row(view: View, entry: int, holders: dict[int, int]) -> list[Crossing]:
    """From one border to each: the quickest way's delay, and the widest way's width."""
    quickest = _best(view, entry, holders, by_delay)
    widest = _best(view, entry, holders, by_width)
    return [replace(x, width=wide.width) for x, wide in zip(quickest, widest, strict=True)]


def _best(view: View, entry: int, holders: dict[int, int], order: Order) -> list[Crossing]:
    start = view.nodes[holders[entry]]
    first_steps = (
        Step(start.origin, state, join(through(start, entry, state.border), over(state)))
        for state in start.links
    )
    arrivals = {start.origin: [(FREE, entry)]}
    for step in explore(view, first_steps, order).arrivals:
        node = step.state.peer
        arrivals.setdefault(node, []).append((step.total, view.borders[step.state.link, node]))
    return [
        min(
            (join(so_far, through(view.nodes[node], at, border)) for so_far, at in arrivals[node]),
            key=order,
        )
        for border, node in holders.items()
    ]


def _error(noise: float, seed: str) -> float:
    """The factor that stands for unreported change. It is the same at every refresh."""
    return max(Random(seed).gauss(1, noise), 0) if noise else 1


def _scaled(figure: int, factor: float) -> int:
    return min(round(figure * factor), LARGEST)


def _blur(crossing: Crossing, noise: float, seed: str) -> Crossing:
    variance = crossing.variance + (noise * crossing.delay) ** 2
    return _bounded(replace(crossing, variance=variance), _error(noise, seed))


def _bounded(x: Crossing, factor: float = 1) -> Crossing:
    delay, c = _scaled(x.delay, factor), _scaled(x.c, factor)
    return Crossing(delay, c, min(x.hops, LARGEST), x.width, x.variance)


def _blur_span(span: Span, noise: float, seed: str) -> Span:
    if not noise:
        return span
    factor = _error(noise, f"{seed} {span.link}")
    return replace(
        span,
        delay=_scaled(span.delay, factor),
        delay_back=span.delay_back and _scaled(span.delay_back, factor),
        c=_scaled(span.c, factor),
        variance=span.variance + (noise * span.delay) ** 2,
    )
