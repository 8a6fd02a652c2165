"""A node as a DiffServ edge: the rules that classify what enters the network there.

They act before routing, so a packet follows the tables of its new class. A first chain, or the
policer that it asks, tags a packet with the DSCP that it is to get. A second one writes that.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from qosnet.node.kernel import nftables as nft
from qosnet.node.kernel.queues import DSCPS, EXPEDITED, TRANSPORTS

_TAG = 0x71D5C900  # plus a DSCP
_MANGLE = -150  # the usual priority of chains that alter packets
CHAINS = (
    nft.chain("edge"),
    nft.chain("arriving", "filter", nft.PREROUTING, _MANGLE),
    nft.chain("sent", "filter", nft.OUTPUT, _MANGLE),
    nft.chain("write"),
    nft.chain("write_arriving", "filter", nft.PREROUTING, _MANGLE + 1),
    nft.chain("write_sent", "route", nft.OUTPUT, _MANGLE + 1),  # which routes it again
)


class Classifier(NamedTuple):
    destination: int
    source: int | None
    port: int | None
    source_port: int | None
    dscp: int
    queue: int | None  # that of its policer, which then gives the tag


def tag(dscp: int) -> int:
    return _TAG + dscp


def rules(
    classifiers: Sequence[Classifier], access: Iterable[int], guarded: bool, native_queue: bool
) -> Iterator[bytes]:
    """The first classifier that matches applies.

    They see what the node sends, and what arrives by its `access` interfaces. One that names a
    source sees transit traffic too. If `guarded`, other EF that the node sends is demoted.
    """
    for index in access:
        yield nft.rule("arriving", nft.if_arrived_by(index), nft.jump("edge"))
    yield nft.rule("sent", nft.jump("edge"))
    if guarded:
        yield nft.rule("sent", nft.if_dscp(EXPEDITED), nft.set_tag(tag(0)))
    for each in classifiers:
        if each.queue is None:
            action = nft.set_tag(tag(each.dscp)) + nft.accept()
        else:
            action = nft.tag_with_time() + nft.enqueue(each.queue, native_queue)
        for chain in ("edge",) if each.source is None else ("edge", "arriving"):
            yield from (nft.rule(chain, tests, action) for tests in _tests(each))
    for chain in ("write_arriving", "write_sent"):
        yield nft.rule(chain, nft.jump("write"))
    for dscp in sorted(set(DSCPS.values())):
        yield nft.rule("write", nft.if_tag(tag(dscp)), nft.set_dscp(dscp), nft.set_tag(0))


def _tests(classifier: Classifier) -> list[bytes]:
    """Those of each rule that it takes."""
    destination, source, port, source_port, *_ = classifier
    ends = nft.if_destination(destination) + (b"" if source is None else nft.if_source(source))
    ports = nft.if_destination_port(port) if port else b""
    ports += nft.if_source_port(source_port) if source_port else b""
    return [ends + nft.if_transport(each) + ports for each in TRANSPORTS] if ports else [ends]
