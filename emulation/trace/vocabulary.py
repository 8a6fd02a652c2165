"""How messages are put into words, for `qosnet trace`, the report and the dissector alike."""

import re

# Of a user's message: the levels of nesting that are shown, and a value's characters in a line.
DEEPEST = 32
LONGEST = 100

# A message in one line. A phrase is left out if one of its fields is absent, empty or false, or
# if one that is marked `!` is not.
PHRASES: dict[str, tuple[str, ...]] = {
    "hello": ("{name}", "in {group}", "probe{probe}"),
    "fragment": ("{data}", "last{last}"),
    "advertisement": ("{kind} {origin}", "in {scope}", "sequence {sequence}", "{links} links"),
    "digest": ("{entries} entries",),
    "turn_basis": ("generation {generation}",),
    "lineage": ("{logical_node}",),
    "setup": (
        "{call}",
        "{source} → {destination}",
        "{rate}",
        "within {max_delay}",
        "peak {peak}",
        "back at {two_way.rate}",
        "reply{is_reply}",
        "priority {priority}{may_preempt}",
        "protect {protect}",
        "backup{backup}",
    ),
    "protect": ("{call}", "within {max_delay}"),
    "protected": ("{call}", "{covers} links"),
    "notify": ("{call}", "cause {cause}", "switched{switched}", "backup lost{!switched}"),
    "modify": ("{call}", "to {token_rate}"),
    "modified": ("{call}", "cause {cause}"),
    "connect": ("{call}", "bound {delay_bound}", "keep {rate}"),
    "retime": ("{call}", "by {by}"),
    "release": (
        "{call}",
        "cause {cause}",
        "crankback to level {crankback.level}",
        "avoid link {crankback.link}{!crankback.findings}",
        "real costs from link {crankback.link}{crankback.findings}",
        "predicted{crankback.predicted}",
    ),
    "neighbour_load": ("sequence {sequence}", "{links} links"),
    "burst_reserve": ("{burst}", "{rate}", "route {route}", "bypass {bypasses}", "short{short}"),
    "burst_ack": ("{burst}", "bypass {bypasses}", "secondary{secondary}"),
    "burst_nack": ("{burst}", "cause {cause}"),
    "burst_data": ("{burst}", "packet {sequence}", "{payload}", "bypass {bypasses}"),
    "burst_cell": ("{burst}", "VPI {vpi} VCI {vci}", "packet {sequence}", "{payload}"),
    "burst_renew": ("{burst}",),
    "burst_release": ("{burst}",),
    "path_setup": ("{virtual_path}", "VPI {vpi}", "route {route}"),
    "path_connect": ("{virtual_path}", "VPI {vpi}"),
    "path_release": ("{virtual_path}", "VPI {vpi}"),
}
PLACEHOLDER = re.compile(r"\{(!?[\w.]+)\}")


def phrases_of(tag: str, fields: tuple[str, ...]) -> tuple[str, ...]:
    return PHRASES.get(tag) or tuple(f"{field} {{{field}}}" for field in fields[:4])
