"""What `qosnet route` prints of the links' loads."""

from qosnet.emulation.cli.output import console, print_table
from qosnet.emulation.planning.loads import FailureLoad, LinkLoad, LoadPlan
from qosnet.topologies.readers.draft import counted
from qosnet.topologies.text.units import human_rate

_MOST_ROWS = 10


def print_loads(plan: LoadPlan, about: list[tuple[str, str]], every_row: bool) -> None:
    shown = None if every_row else _MOST_ROWS
    rows = [
        (_ends(each), each.link, *map(human_rate, (each.load_bps, each.capacity_bps)), _share(each))
        for each in plan.links[:shown]
    ]
    headings = ("direction", "link", "load", "capacity", "utilisation")
    print_table(headings, rows, right=headings[1:])
    console().print()
    if plan.failures:
        failures = [
            (_failed(each), _ends(each.busiest), _share(each.busiest), each.unreachable_pairs)
            for each in plan.failures[:shown]
        ]
        columns = ("failure", "busiest", "utilisation", "pairs cut off")
        print_table(columns, failures, right=columns[2:])
        console().print()
    print_table(("", ""), [*about, *_summary(plan)])


def is_abridged(plan: LoadPlan) -> bool:
    return max(len(plan.links), len(plan.failures)) > _MOST_ROWS


def _summary(plan: LoadPlan) -> list[tuple[str, str]]:
    rows = [("demands", f"{human_rate(plan.demand_bps)} in all")]
    if plan.unreachable_pairs:
        rows.append(("no route", _lost(plan)))
    if not plan.max_utilisation:
        return rows
    over = sum(each.utilisation > 1 for each in plan.links)
    busiest = f"{_share(plan.links[0])}, on {_ends(plan.links[0])}"
    overloads = f"; over capacity: {counted(over, 'direction')}" if over else ""
    rows.append(("max utilisation", busiest + overloads))
    if least := plan.least_max_utilisation:
        times = plan.max_utilisation / least
        rows.append(
            ("least possible", f"{_percent(least)}; these routes have {times:.2f} times it")
        )
    if plan.failures:
        worst = plan.failures[0]
        rows.append(("worst failure", f"{_failed(worst)}: {_percent(worst.max_utilisation)}"))
    cutting = [each for each in plan.failures if each.unreachable_pairs > plan.unreachable_pairs]
    if cutting:
        worst = max(cutting, key=lambda each: each.unrouted_bps)
        among = f", the worst of {len(cutting)}" if cutting[1:] else ""
        rows.append(("worst partition", f"{_failed(worst)}{among}: {_lost(worst)}"))
    return rows


def _lost(outcome: LoadPlan | FailureLoad) -> str:
    pairs = counted(outcome.unreachable_pairs, "pair")
    return f"{pairs} with {human_rate(outcome.unrouted_bps)}, left out of the loads"


def _failed(failure: FailureLoad) -> str:
    if isinstance(failure.failed, str):
        return failure.failed
    return f"{' – '.join(failure.failed)} (link {failure.links[0]})"


def _ends(load: LinkLoad | None) -> str:
    return f"{load.source} > {load.destination}" if load else ""


def _share(load: LinkLoad | None) -> str:
    return _percent(load.utilisation if load else 0)


def _percent(share: float) -> str:
    return f"{share:,.1%}" if share >= 0.01 else f"{100 * share:.2g}%"
