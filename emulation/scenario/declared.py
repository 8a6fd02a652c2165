"""The keys that users' own protocols add to a summary."""

import re
from collections.abc import Iterable

from qosnet.node.plugins import PluginError
from qosnet.node.plugins.declarations import declaration_of, load_extras
from qosnet.topologies.text.errors import InputError

COUNTER_KEY = re.compile(r"protocols\.\w+\.\w+")
MESSAGE_KEY = re.compile(r"messages\.by_type\.\w+")


def declared_keys(extra: Iterable[Iterable[str]]) -> list[str]:
    """`extra` has the protocols of each switch. Their files are run."""
    try:
        loaded = load_extras(dict.fromkeys(text for own in extra for text in own))
    except PluginError as error:
        raise InputError(str(error)) from None
    keys = []
    for each in (declaration_of(protocol) for _, protocol in loaded):
        keys += [f"messages.by_type.{message}" for message in each.messages]
        keys += [f"protocols.{each.name}.{counter}" for counter in each.counters]
    return keys
