"""The topologies that `mn --topo` knows by name."""

import re
from collections.abc import Callable
from typing import Any

from qosnet.topologies.text.limits import check_size

EXAMPLES = {
    "minimal": "minimal",
    "single": "single,4",
    "reversed": "reversed,4",
    "linear": "linear,4,2",
    "tree": "tree,2,2",
    "torus": "torus,3,3",
}


def is_stock(text: str) -> bool:
    """Whether it is written like `tree,depth=2,fanout=8`."""
    return re.split(r"\s*,", text.strip())[0] in EXAMPLES


def stock_topos() -> dict[str, Callable[..., Any]]:
    """Only after `disarm`, as topolib imports all of Mininet."""
    from mininet import topo, topolib

    return {
        "minimal": topo.MinimalTopo,
        "single": topo.SingleSwitchTopo,
        "reversed": topo.SingleSwitchReversedTopo,
        "linear": topo.LinearTopo,
        "tree": topolib.TreeTopo,
        "torus": topolib.TorusTopo,
    }


def limit_size() -> None:
    """So that `tree,9,9` is refused before it fills the memory."""
    from mininet.topo import Topo

    add = Topo.addNode

    def add_node(self: Any, name: Any, **options: Any) -> Any:
        check_size(len(self.g) + 1)
        return add(self, name, **options)

    Topo.addNode = add_node
