"""The dotted keys of summary.json that `expect` and sweeps may name."""

import re
from collections.abc import Sequence

from qosnet.emulation.core.feature import Feature
from qosnet.protocols.core.records import tag_of
from qosnet.protocols.registry import MESSAGES
from qosnet.topologies.text.documents import fold_key

# Those that only a backend with switches has.
SWITCH_COUNTERS = ("routing_loops", "unreachable_pairs", "stale_advertisements", "misshaped_links")
AUDIT_COUNTERS = ("leaked_reservations", "overbooked_links", *SWITCH_COUNTERS)
# A figure of one failure or repair, by its position.
EVENT_KEY = re.compile(
    r"convergence\.(after_events_s\.[0-9]{1,9}|events\.[0-9]{1,9}\.(after|loop|black_hole)_s)"
)
_MESSAGE_KEYS = (
    *("datagrams", "bytes", "duplicated", "captured", "dropped", "kernel_drops"),
    *("malformed", "unknown"),
)
# Those that no feature adds.
SUMMARY_KEYS = (
    *("format", "version", "backend", "seed", "nodes", "links", "duration_s", "warmup_s"),
    *("timing_trusted", "lag_s", "build_s"),
    *("convergence.initial_s", "convergence.after_events_s"),
    *("convergence.loop_s", "convergence.black_hole_s"),
    *("state.database_bytes", "state.lapsed_advertisements"),
    *(f"messages.{key}" for key in _MESSAGE_KEYS),
    *(f"audit.{key}" for key in AUDIT_COUNTERS),
)


def class_key(path: str) -> tuple[str, str] | None:
    """For `classes.NAME.KEY`: the name as it is written, and the key under `calls` for it."""
    head, *rest = path.strip().split(".", 2)
    return (rest[0], f"calls.{rest[1]}") if fold_key(head) == "classes" and len(rest) == 2 else None


def in_class(name: str, key: str) -> str:
    return f"classes.{name}.{key.removeprefix('calls.')}"


# What a summary has only if switches ran.
OF_SWITCHES = (
    "timing_trusted",
    "lag_s",
    "build_s",
    "convergence",
    "state",
    "messages",
    "protocols",
)


def needs_switches(key: str, features: Feature) -> bool:
    steps = key.split(".")
    own = (last for tracker in features.trackers for last in tracker.needing_switches)
    return steps[0] in OF_SWITCHES or steps[-1] in (*SWITCH_COUNTERS, *own)


def summary_keys(features: Feature) -> list[str]:
    keys = list(SUMMARY_KEYS)
    for tracker in features.trackers:
        keys += [*tracker.summary_keys, *(f"audit.{key}" for key in tracker.audit_counters)]
    return keys


def tallies(features: Feature) -> dict[str, Sequence[str]]:
    """The keys that hold counts by name, with the names. One never counted is left out."""
    found = {key: names for each in features.trackers for key, names in each.tallies.items()}
    return found | {"messages.by_type": [*map(tag_of, MESSAGES), "ack", "retransmission"]}
