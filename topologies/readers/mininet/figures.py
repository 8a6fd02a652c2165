"""The options of a Mininet link, in the words of the native format."""

from collections.abc import Mapping
from typing import Any

from qosnet.topologies.model import LINK_ATTRIBUTES
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted

SHAPING = ("bw", "delay", "jitter", "loss", "max_queue_size")
UNSHAPED = {"capacity": "1Gbps", "delay": "0ms", "jitter": "0ms", "loss": "0%", "queue": "auto"}
_KEYS = dict(zip(SHAPING, ("capacity", "delay", "jitter", "loss", "queue"), strict=True))
# Mininet counts bw in Mbit/s, and hands times to tc, whose bare unit is microseconds.
_BARE_UNITS = dict(zip(SHAPING, ("Mbps", "us", "us", "%", "pkt"), strict=True))
_TC_UNITS = {"msecs": "ms", "msec": "ms", "usecs": "us", "usec": "us", "secs": "s", "sec": "s"}


def link_figures(options: Mapping[str, Any]) -> dict[str, str]:
    """Of one interface, and so for what it sends. To Mininet, `bw=0` is no limit."""
    figures = {}
    for option, key in _KEYS.items():
        value = options.get(option)
        if value is None or (option in ("bw", "max_queue_size") and value in (0, "0")):
            continue
        text = str(value).strip()
        try:
            number = float(text)
        except ValueError:
            if option in ("delay", "jitter") and " " in text and not text.split()[1].isalpha():
                # It reaches netem's command line, where a second time is the jitter.
                text, second, *rest = text.split()
                if rest or option == "jitter":
                    raise InputError(f"{option}: {quoted(value)} is more than a time") from None
                figures["jitter"] = _with_our_unit(second)
            figures[key] = _with_our_unit(text)
        else:
            digits = f"{number:.0f}" if option == "max_queue_size" else f"{number:.6f}"
            figures[key] = digits + _BARE_UNITS[option]
    return figures


def _with_our_unit(text: str) -> str:
    for theirs, ours in _TC_UNITS.items():
        if text.endswith(theirs):
            return text.removesuffix(theirs) + ours
    return text


def link_fields(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `Link` whose two interfaces have these options."""
    there, back = link_figures(first), link_figures(second)
    fields = {}
    for each in LINK_ATTRIBUTES:
        if each.key in there or each.key in back:
            unshaped = 0 if each.key == "delay" else each.default
            for field, end in ((each.field, there), (each.reverse_field, back)):
                value = Value(end.get(each.key), path=each.key)
                read = each.read(value) if each.key in end else None
                fields[field] = unshaped if read is None else read[0] if each.is_drawn else read
    return {str(field): value for field, value in fields.items()}
