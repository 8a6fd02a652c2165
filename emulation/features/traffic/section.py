"""A scenario's `dataplane` section, and what the summary says about the data plane."""

from collections.abc import Mapping
from math import floor, log10
from typing import Any, Self

from msgspec.structs import asdict, replace

from qosnet.emulation.core.backend import Backend, Plan
from qosnet.emulation.core.dataplane import DataPlaneSettings
from qosnet.emulation.core.feature import Section, Tracker, need_ip
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.features.diffserv.sharing import SHARING_KEYS, read_sharing
from qosnet.node.kernel.machine import processors
from qosnet.node.kernel.plan import Sharing
from qosnet.node.kernel.queues import FRAME, TIMER_SLACK
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.model import Topology, link_ends
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.units import human_fraction, human_rate, human_time, parse_time

_CHOICES = {"delay": ("auto", "netem", "relay", "off"), "error_terms": ("given", "shaper")}
# Bit/s of full-size frames crossing shaped links, summed over the links.
# See docs/reference/data-plane.md.
_CARRIED_BY_A_CORE = 2_000_000_000
_CARRIED_BY_THE_RELAY = 500_000_000
_MOST_LATE = 0.01
_SHORTEST_SAMPLE = SECOND // 100
_DELAYS = {
    "netem": "delayed by netem",
    "relay": "delayed by the frame relay",
    "off": "not delayed",
}


def with_shaper_terms(topology: Topology) -> Topology:
    """Give every node the error terms of the shaper on its slowest outgoing link.

    A call's class may be a frame behind its rate. It may then wait for a frame of another class,
    and for a timer.
    """
    frame_times = [0] * len(topology.nodes)
    for end in link_ends(topology):
        frame_times[end.a] = max(frame_times[end.a], -(-FRAME * 8 * SECOND // end.capacity_bps))
    nodes = (
        replace(node, c_bytes=FRAME, d_ns=frame_time + TIMER_SLACK)
        for node, frame_time in zip(topology.nodes, frame_times, strict=True)
    )
    return replace(topology, nodes=tuple(nodes))


def machine_limit(relayed: bool) -> int:
    """About how many bit/s this machine can carry, over all links together."""
    if relayed:
        return round(_CARRIED_BY_THE_RELAY * min(1, processors()))
    return round(_CARRIED_BY_A_CORE * processors())


def scale_warning(topology: Topology, limit: int) -> str | None:
    total = sum(end.capacity_bps for end in link_ends(topology))
    if total <= limit:
        return None
    step = 10.0 ** floor(log10(limit / total))
    scale = f"{floor(limit / total / step) * step:.12f}".rstrip("0")
    return (
        f"the links add up to {human_rate(total)}, and this machine carries about"
        f" {human_rate(limit)}; to fill them with traffic, shrink them with --scale {scale}"
    )


def _sample_period(value: Value) -> int | None:
    words = {"auto": None, "off": 0, "false": 0}
    if (word := value.text().lower()) in words:
        return words[word]
    if (period := value.parse(parse_time)) < _SHORTEST_SAMPLE:
        raise value.error(f"must be at least {human_time(_SHORTEST_SAMPLE)}, or auto or off")
    return period


class DataPlaneSection(Section, frozen=True):
    defaults = {key: getattr(DataPlaneSettings(), key) for key in _CHOICES}  # noqa: RUF012

    settings: DataPlaneSettings

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields(*_CHOICES, *SHARING_KEYS, "sample_period")
        chosen = {key: fields[key].choice(_CHOICES[key]) for key in _CHOICES if key in fields}
        period = _sample_period(fields["sample_period"]) if "sample_period" in fields else None
        sharing = Sharing(**read_sharing(fields))
        return cls(DataPlaneSettings(**chosen, sharing=sharing, sample_period=period))

    def check(self, backend: type[Backend]) -> None:
        for key, setting in asdict(self.settings.sharing).items():
            if setting is not None:
                need_ip(f"`dataplane.{key}`", backend)
        if self.settings.sample_period:
            need_ip("`dataplane.sample_period`", backend)

    def adjust(self, topology: Topology) -> Topology:
        return with_shaper_terms(topology) if self.settings.error_terms == "shaper" else topology

    def configure(self, plan: Plan) -> Plan:
        return replace(plan, dataplane=self.settings)


class DataPlaneSummary(Tracker):
    summary_keys = tuple(
        f"dataplane.{key}" for key in (*_CHOICES, "relay_late", "cannot_delay", "warning")
    )
    _relay_late: float | None = None

    async def start(self) -> None:
        self._relay_late = self.run.backend.late_frames()

    async def stop(self) -> None:
        self._relay_late = self.run.backend.late_frames()

    def close(self) -> dict[str, Any]:
        facts, scenario = self.run.backend.dataplane_facts, self.run.scenario
        section = scenario.sections["dataplane"]
        if facts is None or not isinstance(section, DataPlaneSection):
            return {}
        relayed, links = self._relay_late is not None, scenario.topology.links
        limit = machine_limit(relayed)
        entry = {
            "delay": facts.delay,
            "error_terms": section.settings.error_terms,
            "relay_late": self._relay_late,
            "cannot_delay": section.settings.delay == "auto"
            and facts.delay == "off"
            and self.run.backend.plan.ip_traffic,
            "warning": scale_warning(scenario.topology, limit),
            "links_too_fast": sum(
                any(end.capacity_bps > limit for end in link.ends()) for link in links
            ),
        }
        return {"dataplane": entry}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        # A run without IP traffic is spared the advice, unless even one link is too much.
        entry = summary.get("dataplane", {})
        used = "flows" in summary or "execs" in summary or entry.get("delay") == "relay"
        return cls.advice(summary) if used or entry.get("links_too_fast") else []

    @classmethod
    def advice(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        """What to tell whoever sends IP traffic."""
        entry = summary.get("dataplane")
        if not entry:
            return []
        lines = [("IP traffic", _DELAYS[entry["delay"]])]
        if entry.get("cannot_delay"):
            lines.append(
                ("", "as this kernel has neither sch_netem, nor sch_ingress and act_mirred")
            )
        if (late := entry["relay_late"] or 0) > _MOST_LATE:
            share, slack = human_fraction(late), human_time(TIMER_SLACK)
            lines.append(("", f"which lost, or was over {slack} late with, {share} of the frames"))
        return lines + ([("capacity", entry["warning"])] if entry["warning"] else [])
