"""Advertisements that aged out while routes went by them, as when loss holds up their refresh."""

from qosnet.protocols.core.context import Context
from qosnet.protocols.linkstate.events import AdvertisementLapsed
from qosnet.protocols.linkstate.messages import Advertisement


class Lapses:
    """A refresh is no news to the switches that pass it on, so only we know that one is due."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._open: dict[tuple[int, int], tuple[int, Advertisement]] = {}  # by depth and origin
        # Until the view is complete: behind one that lapsed, others may have done so unseen.
        self._depths: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._depths)

    def begin(self, ad: Advertisement) -> None:
        self._open[len(ad.scope), ad.origin] = self._context.now, ad
        self._depths.add(len(ad.scope))

    def end(self, ad: Advertisement) -> None:
        """An origin that says what it said before was there all along."""
        context = self._context
        if lapse := self._open.pop((len(ad.scope), ad.origin), None):
            since, lost = lapse
            if (lost.boot, lost.revision) == (ad.boot, ad.revision):
                missed = context.now - since
                context.emit(AdvertisementLapsed(context.now, context.node, ad.label, missed))

    def forget(self, depth: int) -> None:
        """The view is complete again, with them or without."""
        if depth in self._depths:
            self._depths.remove(depth)
            self._open = {key: lapse for key, lapse in self._open.items() if key[0] != depth}
