"""How closely IP traffic meets a link's figures: the round trip, and the wait in a full queue."""

import re
from statistics import median

import trio

from qosnet.emulation import Lab, run

PACKET_MS = 1.2  # 1,500 B at 10 Mbit/s


async def pings() -> None:
    async with Lab("line:11", backend="mininet", settings={"capacity": "10Mbps"}) as lab:
        print(*lab.notes)
        for links, delay in ((1, 1), (10, 1), (1, 12), (4, 12)):
            await lab.change(delay=f"{delay}ms")
            done = await lab.exec("n0", "ping", "-c", "40", "-i", "0.05", f"n{links}")
            found = median(map(float, re.findall(r"time=([\d.]+)", done.stdout)))
            print(f"{links} x {delay} ms: median round trip {found:.1f} ms of {2 * links * delay}")


def queue(packets: int, rate: str = "30Mbps", spacing: str = "even") -> None:
    link = {
        "endpoints": ["A", "B"],
        "capacity": "10Mbps",
        "delay": "10ms",
        "queue": f"{packets}pkt",
    }
    flood = {"id": "f", "from": "A", "to": "B", "rate": rate, "spacing": spacing, "hold": "8s"}
    scenario = {"topology": {"links": [link]}, "events": [{"at": "0s", "traffic": flood}]}
    wait = run(scenario, backend="mininet").summary["flows"]["f"]["delay_s"] * 1000 - 10
    print(
        f"{packets} packets, {rate} {spacing}: mean wait {wait:.1f} ms of {packets * PACKET_MS:.0f}"
    )


if __name__ == "__main__":
    trio.run(pings)
    for packets in (5, 20, 100, 400):
        queue(packets)
    queue(5, "20Mbps", "poisson")
