"""The way into the nodes of a running network, from a process that stays outside."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Sequence

from qosnet.emulation.core.errors import EmulationError


class Nodes(ABC):
    """`node` None stands for the run's outer namespace, which holds no switch."""

    @abstractmethod
    def enter(self, node: int | None) -> list[str]:
        """What to put before a program's arguments to run it in a node.

        It works from any process of the same user, keeps the working directory, and what it
        starts ends with the run.
        """

    @abstractmethod
    async def open_sockets(
        self, nodes: Sequence[int | None], family: int, kind: int, protocol: int = 0
    ) -> list[socket.socket]:
        """A new socket in each of these nodes. It is the caller's to close."""

    async def run(self, node: int | None, arguments: Sequence[str], text: str = "") -> str:
        """Run a program with `text` as its input, and return its output. It must succeed."""
        import trio  # which a run in virtual time never loads

        done = await trio.run_process(
            [*self.enter(node), *arguments],
            stdin=text.encode(),
            capture_stdout=True,
            capture_stderr=True,
            check=False,
            start_new_session=True,
        )
        if done.returncode:
            reason = done.stderr.decode(errors="replace").strip()
            raise EmulationError(f"{arguments[0]} failed: {reason}")
        return done.stdout.decode(errors="replace")
