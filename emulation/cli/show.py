"""`qosnet show`."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from qosnet.emulation.cli.asking import NameOption
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes, print_table
from qosnet.emulation.lab import client, registry
from qosnet.protocols.core.preemption import LOWEST
from qosnet.topologies.text.encoding import printable
from qosnet.topologies.text.units import human_fraction, human_rate, human_size, human_time

Row = dict[str, Any]
# A heading, and the key of its cell or what makes the cell from a row.
Columns = dict[str, str | Callable[[Row], object]]

_SPELLINGS = {"neighbours": "neighbors"}
_FAULTS = {"cut": "cut", "silent": "silent", "oneway": "one way", "node": "switch failed"}
_NUMBERS = {
    *("backlog", "dropped", "carried", "loss"),
    *("pid", "neighbors", "link", "capacity", "delay", "last heard", "sequence", "age", "rate"),
    *("attempt", "level", "available", "available there", "switches"),
    *("conformed", "exceeded", "priority", "at most", "share of its priority"),
}


def _rate(key: str) -> Callable[[Row], object]:
    return lambda row: None if row[key] is None else human_rate(row[key])


def _time(key: str) -> Callable[[Row], object]:
    return lambda row: None if row[key] is None else human_time(row[key] * 1e9)


def _ports(row: dict[str, Any]) -> object:
    return (
        f"{row['source_port']} → {row['port'] or 'any'}" if row.get("source_port") else row["port"]
    )


def protection_of(row: dict[str, Any]) -> str:
    """How much of a call is protected, and why not all."""
    text = f"{row['protected']:.0%} protected"
    bare = zip(row["bare_links"] or (), row["bare_causes"] or (), strict=True)
    why = ", ".join(f"link {link}: {cause}" for link, cause in bare)
    if row["bare_links"] == [] and not row["protected"]:
        return f"{text} (it crosses no link between switches)"
    return f"{text} (no backup for {why})" if why else text


def _service(row: dict[str, Any]) -> str:
    """What sets a call apart from the default. A lab of an earlier release tells none of it."""
    words = [row["class"]] if row.get("class") else []
    if row.get("priority", LOWEST) != LOWEST:
        words.append(f"priority {row['priority']}")
    if row.get("protected") is not None and row["state"] != "on_backup":
        words.append(f"{row['protect']}, {protection_of(row)}")
    return "; ".join(words)


def _there_and_back(row: dict[str, Any]) -> str:
    ways = (row["path"], row.get("reply_path"))
    return ", back ".join(" → ".join(way) for way in ways if way)


def _way(key: str) -> Callable[[Row], object]:
    return lambda row: " → ".join(row[key])


def _both_ways(key: str) -> Callable[[Row], object]:
    def cell(row: Row) -> str:
        rates = zip("→←", row[key], strict=True)
        return "  ".join(f"{arrow} {human_rate(rate)}" for arrow, rate in rates if rate)

    return cell


def _each_way(row: Row, key: str, say: Callable[[Any], str]) -> str:
    there = row[key]
    back = row.get(f"reverse_{key}", there)  # a lab may be older than this command
    return say(there) if there == back else f"→ {say(there)}  ← {say(back)}"


def _seconds(seconds: float) -> str:
    return human_time(seconds * 1e9)


def _queues(row: Row) -> str | None:
    text = _each_way(row, "queue", str) if "queue" in row else "auto"
    return None if text == "auto" else text


def _impairments(row: Row) -> str:
    says = {"loss": human_fraction, "duplicate": human_fraction, "jitter_s": _seconds}
    return ", ".join(
        f"{_each_way(row, key, say)} {key.removesuffix('_s')}"
        for key, say in says.items()
        if row[key] or row.get(f"reverse_{key}")
    )


def _next_hop(key: str) -> Callable[[Row], object]:
    def cell(row: Row) -> str:
        spare = f", else {name}" if (name := row.get(f"{key}_alternate")) else ""
        return f"{row[key]} (link {row[f'{key}_link']}){spare}" if row[key] else "none"

    return cell


def _residuals(row: Row) -> str:
    return ", ".join(
        f"{link['neighbor'] or '?'} {human_rate(link['residual_bps'])}" for link in row["links"]
    )


_TABLES: dict[str, Columns] = {
    "labs": {
        "lab": "name",
        "backend": "backend",
        "switches": "nodes",
        "pid": "pid",
        "folder": "folder",
    },
    "nodes": {
        "node": "name",
        "kind": lambda row: None if row.get("kind", "switch") == "switch" else row["kind"],
        "state": "state",
        "group": "group",
        "address": "address",
        "host name": lambda row: row["host"] if row["host"] != row["name"] else None,
        "pid": "pid",
        "neighbors": "neighbors",
    },
    "links": {
        "link": "id",
        "ends": lambda row: " – ".join(row["endpoints"]),
        "state": "state",
        "fault": lambda row: _FAULTS.get(row["fault"]),
        "capacity": lambda row: _each_way(row, "capacity_bps", human_rate),
        "delay": lambda row: _each_way(row, "delay_s", _seconds),
        "queue": _queues,
        "reserved": _both_ways("reserved_bps"),
        "background": _both_ways("background_bps"),
        "impaired": _impairments,
    },
    "neighbors": {
        "node": "node",
        "link": "link",
        "state": lambda row: row["state"].replace("_", " "),
        "neighbor": "neighbor",
        "group": "group",
        "last heard": _time("silent_for_s"),
    },
    "routes": {
        "node": "node",
        "coming from": lambda row: row["from"] and f"{row['from']} (link {row['in_link']})",
        "destination": lambda row: f"group {row['group']}" if row["group"] else row["destination"],
        "best effort": _next_hop("best_effort"),
        "premium": _next_hop("premium"),
    },
    "database": {
        "node": "node",
        "scope": "scope",
        "advertised": lambda row: row["name"] + ("" if row["reachable"] else " (unreachable)"),
        "kind": "kind",
        "sequence": "sequence",
        "age": _time("age_s"),
        "free bandwidth to": _residuals,
    },
    "calls": {
        "call": "id",
        "state": lambda row: row["state"].replace("_", " "),
        "attempt": "attempt",
        "rate": _rate("rate_bps"),
        "port": _ports,
        "path": _there_and_back,
        "terms": _service,
    },
    "marks": {
        "mark": "id",
        "node": "node",
        "from": "source",
        "to": "destination",
        "port": _ports,
        "class": "class",
        "rate": _rate("rate_bps"),
        "burst": lambda row: row["burst_bytes"] and human_size(row["burst_bytes"]),
        "excess": "excess",
        "conformed": "conforming_packets",
        "exceeded": "excess_packets",
    },
    "classes": {
        "node": "node",
        "link": "link",
        "neighbor": "neighbor",
        "class": "class",
        "priority": "priority",
        "at most": _rate("ceiling_bps"),
        "share of its priority": lambda row: human_fraction(row["share"]),
    },
    "traffic": {
        "link": "link",
        "way": lambda row: f"{row['from']} → {row['to']}",
        "queue": lambda row: (
            f"call {row['call']}" if row["call"] else row["class"].replace("_", " ")
        ),
        "reserved": lambda row: human_rate(row["reserved_bps"]) if row["reserved_bps"] else None,
        "rate": _rate("rate_bps"),
        "backlog": lambda row: human_size(row["backlog_bytes"]) if row["backlog_bytes"] else None,
        "dropped": lambda row: row["dropped_packets"] or None,
    },
    "flows": {
        "flow": "id",
        "state": lambda row: "running" if row["end_s"] is None else "ended",
        "protocol": "protocol",
        "way": lambda row: f"{row['source']} → {row['destination']}",
        "class": lambda row: (
            f"call {row['call']}" if row["call"] else row["class"].replace("_", " ")
        ),
        "rate": _rate("rate_bps"),
        "carried": _rate("throughput_bps"),
        "loss": lambda row: None if row["loss"] is None else human_fraction(row["loss"]),
    },
    "hierarchy": {
        "group": lambda row: row["group"] or "(all)",
        "level": "level",
        "leader": "leader",
        "members": lambda row: ", ".join(row["children"]),
        "seen so by": lambda row: _switches(row["seen_by"]),
    },
}
_BYPASS_TABLES: dict[str, Columns] = {
    "routing": {
        "node": "node",
        "to": "host",
        "by": _way("via"),
        "available": _rate("available_bps"),
        "preferred": _way("preferred_via"),
        "available there": _rate("preferred_available_bps"),
    },
    "bypass": {
        "node": "node",
        "burst": "burst",
        "form": "form",
        "rate": _rate("rate_bps"),
        "in link": "in_link",
        "out link": "link",
        "next": _way("via"),
        "vpi": "vpi",
        "vci": "vci",
    },
    "paths": {
        "node": "node",
        "virtual path": "virtual_path",
        "in link": "in_link",
        "in vpi": "in_vpi",
        "out link": "link",
        "out vpi": "vpi",
        "role": lambda row: row["role"] + ("" if row["ready"] else " (not ready)"),
        "next": _way("via"),
    },
}


def _switches(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{len(names)} switches"


def show(
    topic: Annotated[
        str,
        typer.Argument(
            metavar="TOPIC",
            help="nodes, links, neighbors, routes, database, calls, traffic, flows, marks, "
            "classes, bypass, hierarchy, labs, or the name of a protocol of your own.",
        ),
    ],
    node: Annotated[
        str | None, typer.Argument(metavar="[NODE]", help="Only this switch.", show_default=False)
    ] = None,
    name: NameOption = None,
    as_json: JsonOption = False,
) -> None:
    """Ask a lab's switches what they hold."""
    topic = _SPELLINGS.get(topic, topic)
    if topic == "labs":
        rows = [entry.facts() for entry in registry.running_labs()]
    else:
        rows = client.ask(name, "show", topic=topic, node=node)
    if as_json:
        print_json(rows)
    elif not rows:
        print_notes([f"no {topic} to show"])
    elif topic == "bypass":
        present = [table for table in _BYPASS_TABLES if any(r["table"] == table for r in rows)]
        for table in present:
            if table != present[0]:
                print()
            _print(_BYPASS_TABLES[table], (row for row in rows if row["table"] == table))
    elif topic in _TABLES:
        _print(_TABLES[topic], rows)
    else:
        _print_as_given(rows)


def _print_as_given(rows: list[Row]) -> None:
    """A user's protocol's rows, which need not all have the same keys."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    numbers = [key for key in keys if all(isinstance(r.get(key), int | float | None) for r in rows)]
    cells = ([printable(_cell(row, key)) for key in keys] for row in rows)
    print_table(list(map(printable, keys)), cells, right=numbers)


def _print(columns: Columns, rows: Iterable[Row]) -> None:
    """Columns that are empty throughout are left out, and so are lines that repeat."""
    lines = dict.fromkeys(tuple(_cell(row, how) for how in columns.values()) for row in rows)
    kept = {at: heading for at, heading in enumerate(columns) if any(line[at] for line in lines)}
    print_table(list(kept.values()), ([line[at] for at in kept] for line in lines), right=_NUMBERS)


def _cell(row: Row, how: str | Callable[[Row], object]) -> str:
    value = row.get(how) if isinstance(how, str) else how(row)
    return "" if value is None else str(value)
