"""How much IP traffic one core carries over shaped links, with and without the frame relay.

One flow is sent as fast as it will go along a line. Its frames are forwarded on the sender's core.
These figures set the point at which a run advises --scale.
"""

from qosnet.emulation import run

LINKS = 8


def carried(delay: str) -> int:
    """Bit/s, summed over the links."""
    rate = "20Gbps" if delay == "off" else "300Mbps"
    flow = {"id": "f", "from": "n0", "to": f"n{LINKS}", "rate": rate, "hold": "2s"}
    scenario = {
        "topology": f"line:{LINKS + 1}",
        "capacity": "100Gbps",
        "dataplane": {"delay": delay},
        "events": [{"at": "0s", "traffic": flow}],
    }
    return LINKS * int(run(scenario, backend="mininet").summary["flows"]["f"]["throughput_bps"])


if __name__ == "__main__":
    for delay in ("off", "relay"):
        print(f"delay {delay}: {max(carried(delay) for _ in range(3)) / 1e9:.1f} Gbit/s")
