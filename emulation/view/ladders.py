"""Finds the messages of the sampled calls and bursts in a run's trace."""

from collections.abc import Sequence
from pathlib import Path

from qosnet.emulation.trace.decoding import Decoder, Passage
from qosnet.emulation.trace.describing import logical_nodes, on_ladder
from qosnet.emulation.trace.reader import open_capture
from qosnet.emulation.trace.selection import passages_about, subject_of
from qosnet.emulation.view.history import link_name
from qosnet.emulation.view.model import Burst, Call, Rung, Subject, TransitList
from qosnet.emulation.view.uses import Uses
from qosnet.protocols.calls.messages import DesignatedTransitList, Release, Setup
from qosnet.topologies.model import Topology

_RUNGS_IN_ALL = 60_000
_FEWEST_RUNGS_EACH, _MOST_RUNGS_EACH = 60, 400


def add_ladders(
    trace: Path, topology: Topology, calls: Sequence[Call], bursts: Sequence[Burst]
) -> list[str]:
    """Gives each its rungs. Returns the texts that the rungs point to, as many are alike."""
    subjects: list[Subject] = [*calls, *bursts]
    uses: dict[str, Uses[Subject]] = {"call": Uses(calls), "burst": Uses(bursts)}
    texts: dict[str, int] = {}
    if not subjects:
        return []
    limit = max(_FEWEST_RUNGS_EACH, min(_MOST_RUNGS_EACH, _RUNGS_IN_ALL // len(subjects)))
    with open_capture(trace) as capture:
        decoder = Decoder(capture)
        for passage in passages_about(decoder, [subject.id for subject in subjects]):
            kind = "call" if hasattr(passage.message, "call") else "burst"
            subject = uses[kind].at(subject_of(passage, kind), passage.time_ns / 1e9)
            if subject is None:
                continue
            if len(subject.rungs) >= limit:
                subject.more_rungs += 1
                continue
            text = _details(passage, decoder, topology)
            subject.rungs.append(_rung(passage, texts.setdefault(text, len(texts))))
    return list(texts)


def _details(passage: Passage, decoder: Decoder, topology: Topology) -> str:
    """Unlike a trace alone, the report can name the link at which a SETUP was blocked."""
    message = passage.message
    if isinstance(message, Release) and (crankback := message.crankback):
        text = f"{message.cause}{' (predicted)' * crankback.predicted}: level {crankback.level}"
        if 0 <= crankback.link < len(topology.links):
            news = "to avoid" if crankback.findings is None else "learns real costs from"
            return f"{text} {news} {link_name(topology, crankback.link)}"
    return on_ladder(passage, decoder.name)


def _rung(passage: Passage, text: int) -> Rung:
    message = passage.message
    is_crankback = isinstance(message, Release) and message.crankback is not None
    return Rung(
        round(passage.time_ns / 1e9, 6),
        passage.link,
        passage.sender,
        passage.receiver,
        passage.type,
        text,
        message.attempt if isinstance(message, Setup) else 0,
        "repeat" if passage.repeat else "crankback" if is_crankback else "",
        list(map(_transit_list, message.stack)) if isinstance(message, Setup) else [],
    )


def _transit_list(dtl: DesignatedTransitList) -> TransitList:
    quota = None if dtl.quota is None else dtl.quota / 1e9
    return TransitList(dtl.level, logical_nodes(dtl), dtl.pointer, quota, dtl.spent / 1e9)
