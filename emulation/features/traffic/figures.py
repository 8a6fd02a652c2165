"""What a flow achieved: the cells of its row of flows.csv, and the same in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from msgspec import Struct

from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.text.units import human_fraction, human_rate, human_time

if TYPE_CHECKING:
    from qosnet.emulation.features.traffic.send_flow import Measurement
    from qosnet.emulation.features.traffic.send_stream import Transfer

DELAY_COLUMNS = ("delay_min_s", "delay_s", "delay_p99_s", "delay_max_s")
_MOST_UNSENT = 0.05


def udp_figures(flow: Flow, measured: "Measurement") -> Row:
    bits, lost = flow.size * 8 * SECOND, max(0, measured.sent - measured.received)
    # A queue that drains after the last packet was sent must not count as extra capacity.
    arriving = max(measured.elapsed, measured.arrivals, 1)
    return {
        "sent": measured.sent,
        "received": measured.received,
        "sent_bps": measured.sent * bits // max(measured.elapsed, 1),
        "throughput_bps": measured.received * bits // arriving,
        "loss": lost / measured.sent if measured.sent else None,
        **{k: ns / SECOND for k, ns in zip(DELAY_COLUMNS, measured.delays or (), strict=False)},
        "kept_up": measured.unsent <= _MOST_UNSENT * measured.sent + flow.train,
        "reordered": measured.reordered,
        "outage_s": measured.outage / SECOND if measured.sent else None,
    }


def tcp_figures(moved: "Transfer", rtts: "RoundTrips") -> Row:
    """Its packets are segments, and what it had to send again counts as lost."""
    per_second = 8 * SECOND / max(moved.elapsed, 1)
    return {
        "sent": moved.sent,
        "received": moved.received,
        "sent_bps": round(moved.sent * moved.frame * per_second),
        "throughput_bps": round(moved.carried * per_second),
        "goodput_bps": round(moved.payload * per_second),
        "loss": moved.retransmissions / moved.sent if moved.sent else None,
        "retransmissions": moved.retransmissions,
        "rtt_s": rtts.total / rtts.count / SECOND if rtts.count else None,
        "rtt_max_s": rtts.most / SECOND if rtts.count else None,
        "outage_s": moved.outage / SECOND if moved.sent else None,
    }


class RoundTrips(Struct):
    count: int = 0
    total: int = 0
    most: int = 0

    def add(self, rtt: int) -> None:
        self.count, self.total, self.most = self.count + 1, self.total + rtt, max(self.most, rtt)


def described(row: Mapping[str, Any]) -> str:
    def time(key: str) -> str:
        return human_time(row[key] * SECOND)

    kind = f"call {row['call']}" if row["class"] == "call" else row["class"].replace("_", " ")
    if row["call"] and row["class"] != "call":
        kind += f" (call {row['call']} was not accepted)"
    if row.get("protocol") == "tcp":
        if not row["sent"]:
            return f"{kind}: TCP never connected"
        text = f"{kind}: TCP, {human_rate(row['goodput_bps'])} of goodput"
        if row["rtt_s"] is not None:
            text += f", round trip {time('rtt_s')}, at most {time('rtt_max_s')}"
        return f"{text}, {row['retransmissions']:,} segments sent again"
    if not row["sent"]:
        return f"{kind}: nothing was measured"
    text = f"{kind}: {human_rate(row['throughput_bps'])}, {human_fraction(row['loss'])} lost"
    if row["received"]:
        text += f", delay {time('delay_s')}, at most {time('delay_max_s')}"
    if row["loss"] and row.get("outage_s"):
        text += f", outage {time('outage_s')}"
    if row.get("reordered"):
        text += f", {row['reordered']:,} reordered"
    if row["delay_bound_s"]:
        text += f", bound {time('delay_bound_s')}"
    if row["conforming"] is False and row["delay_bound_s"]:
        text += " (the flow does not conform)"
    if not row["kept_up"]:
        text += f"; this machine could send only {human_rate(row['sent_bps'])}, so use --scale"
    return text
