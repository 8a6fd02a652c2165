"""Runs whose reports are tested."""

import json
import re
from pathlib import Path

from qosnet.emulation import run

HOSTILE = "</script><img src=x onerror=alert(1)>"
# The short way from A to E is A-B-D-E, but B-D is full in secret. A-C-D is long and wide.
SCENARIO = {
    "description": "<b>not bold</b> $style",
    "topology": {
        "defaults": {"capacity": "100Mbps", "delay": "1ms"},
        "nodes": {
            "A": {"group": "west"},
            "B": {"group": "west"},
            HOSTILE: {"group": "west"},
            "C": {"group": "west"},
            "D": {"group": "<!--east"},
            "E": {"group": "<!--east"},
        },
        "links": [
            ["A", "B"],
            ["B", "D"],
            ["D", "E"],
            {"endpoints": ["A", "C"], "delay": "3ms", "capacity": "90Mbps"},
            {"endpoints": ["C", "D"], "delay": "3ms"},
            {"endpoints": ["B", "C"], "capacity": "1Mbps"},
            ["B", HOSTILE],
        ],
    },
    "duration": "4s",
    "events": [
        {"at": "0s", "occupy": {"link": ["B", "D"], "rate": "95Mbps", "silent": True}},
        {
            "at": "0.5s",
            "call": {"id": "c1", "from": "A", "to": "E", "rate": "30Mbps", "max_delay": "40ms"},
        },
        {"at": "0.6s", "call": {"id": "huge", "from": HOSTILE, "to": "E", "rate": "1Gbps"}},
        {"at": "1s", "occupy": {"link": ["B", "D"], "rate": "0"}},
        {"at": "1.5s", "burst": {"id": "b1", "route": ["B", "C"], "rate": "5Mbps", "hold": "50ms"}},
        {"at": "2s", "fail": {"link": ["C", "D"]}},
        {"at": "3s", "fail": {"node": "C"}},
        {"at": "3.5s", "restore": {"link": ["C", "D"]}},
    ],
    "expect": ["call.c1.outcome == accepted"],
}


def run_into(folder, scenario=SCENARIO, **settings):
    run(scenario, backend="sim", out=folder, settings=settings)
    return folder


def runs_in(page):
    """What the page's script is given."""
    text = Path(page).read_text(encoding="utf-8")
    return json.loads(re.search(r'id="runs">(.*?)</script>', text, re.DOTALL)[1])
