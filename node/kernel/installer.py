"""Keeps a switch talking while it waits for the kernel to take its routes.

All namespaces share one lock for changing routes. When hundreds of switches install large tables
at once, one can wait for it longer than the dead interval, and its neighbours would give it up.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial

from msgspec.structs import replace

from qosnet.node.kernel.kernel import Kernel
from qosnet.node.output import Output
from qosnet.protocols.calls.events import Pinned, Unpinned
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.tables import Tables

_PATIENCE_S = 0.02


class Installer:
    """Changes reach the kernel in order, and unless the kernel is slow, before a call returns."""

    def __init__(self, kernel: Kernel, crowded: bool) -> None:
        self._kernel = kernel
        # A small network has no such queue, and is spared the cost of a thread.
        self._worker = ThreadPoolExecutor(1) if crowded else None
        self._jobs: deque[Future[None]] = deque()
        self._newest: Tables | None = None

    def busy(self) -> bool:
        """Whether the kernel is behind. Raises the error of a change that it refused."""
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()
        return bool(self._jobs)

    def apply(self, output: Output) -> None:
        if output.tables is not None:
            self._newest = output.tables
        elif not any(type(event) in (Pinned, Unpinned) for event in output.events):
            self.busy()
            return
        self._do(partial(self._apply_unless_outdated, output))

    def carrier(self, port: int, up: bool) -> None:
        self._do(partial(self._kernel.carrier, port, up))

    def change(self, node: int, config: PortConfig) -> None:
        self._do(partial(self._kernel.change, node, config))

    def _apply_unless_outdated(self, output: Output) -> None:
        outdated = output.tables is not self._newest
        self._kernel.apply(replace(output, tables=None) if outdated else output)

    def _do(self, job: Callable[[], None]) -> None:
        if self._worker is None:
            job()
            return
        behind = self.busy()
        self._jobs.append(self._worker.submit(job))
        if not behind:
            wait(self._jobs, _PATIENCE_S)
            self.busy()
