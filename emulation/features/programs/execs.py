"""The `exec` event: a program of the user's, run inside a node."""

import os
import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO, Self
from urllib.parse import quote

from qosnet.emulation.core.backend import Backend
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.feature import Action, Feature, Run, need_ip
from qosnet.emulation.core.hostnames import with_host_name
from qosnet.emulation.core.parsing import ParseContext, positive
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.core.tasks import Tasks
from qosnet.emulation.features.programs.externals import Externals
from qosnet.emulation.features.programs.tools import need_program
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.units import parse_time

if TYPE_CHECKING:
    from qosnet.emulation.features.programs.exec_process import Program

_SHELL_WORDS = {"|", "||", "&", "&&", ";", "<", ">", ">>", "2>&1"}
_OPEN_DURATION = 10 * SECOND
_MOST_SHOWN = 50
_TAIL_BYTES = 8000
_LONGEST_FILE_NAME = 200


class Exec(Action, frozen=True):
    """The run waits for a program that has a `timeout`, and interrupts the others at its end."""

    sends_ip = True

    id: str
    node: int
    command: tuple[str, ...]
    timeout: int | None
    show: int  # how many of its last lines go into the summary

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields(
            "id", "node", "command", "timeout", "show", required=("node", "command")
        )
        return cls(
            id=context.claim("exec", fields.get("id")),
            node=context.node(fields["node"]),
            command=tuple(with_host_name(_words(fields["command"]), context.topology)),
            timeout=positive(fields["timeout"], parse_time) if "timeout" in fields else None,
            show=fields["show"].integer(0, _MOST_SHOWN) if "show" in fields else 0,
        )

    @property
    def lasts(self) -> int:
        return 0 if self.timeout else _OPEN_DURATION

    def check(self, backend: type[Backend]) -> None:
        need_ip("an `exec` event", backend)
        for program in (self.command[0], "nsenter"):
            need_program(program, f"exec {self.id}")

    async def play(self, run: Run, time: int) -> None:
        run.tracker(Execs).begin(self)


def _words(value: Value) -> list[str]:
    if value.is_list:
        words = [item.text() for item in value.items()]
    else:
        try:
            words = shlex.split(text := value.text())
        except ValueError as error:
            raise value.error(error) from None
        if _SHELL_WORDS.intersection(words) & set(text.split()):
            raise value.error('no shell reads this; for one, write [sh, -c, "the command"]')
    if not words or not words[0] or any("\0" in word for word in words):
        raise value.error("expected a program and its arguments, like `ping -c 3 B`")
    return words


class Execs(Tasks):
    kind = "exec"
    summary_key = "execs"
    columns = ("id", "node", "command", "start_s", "end_s", "status", "interrupted", "output")

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._programs: list[Program] = []

    def begin(self, event: Exec) -> None:
        from qosnet.emulation.features.programs.exec_process import Program

        node = self.run.topology.nodes[event.node].name
        row = self.new_row(event.id, node=node, command=list(event.command))
        self._programs.append(program := Program(event.timeout))
        self.nursery.start_soon(self._run, event, row, program)

    async def stop(self) -> None:
        # A server must outlive the clients that are waited for.
        for program in self._programs:
            if program.timeout:
                await program.recorded.wait()
        for program in self._programs:
            program.stop.set()
        for program in self._programs:
            await program.recorded.wait()

    async def _run(self, event: Exec, row: Row, program: "Program") -> None:
        tail = bytearray()

        def write(chunk: bytes) -> None:
            file.write(chunk)
            tail[:] = (tail + chunk)[-_TAIL_BYTES:]

        row["start_s"] = self.seconds()
        command = [*self.nodes.enter(event.node), *event.command]
        try:
            with self._output_file(row) as file:
                status = await program.run(command, write)
        except* OSError as errors:
            raise EmulationError(f"exec {event.id} failed: {errors.exceptions[0]}") from None
        row |= {"end_s": self.seconds(), "status": status, "interrupted": program.interrupted}
        if event.show:
            lines = [line for line in tail.decode(errors="replace").splitlines() if line.strip()]
            row["shown"] = lines[-event.show :]
        program.recorded.set()

    def _output_file(self, row: Row) -> BinaryIO:
        if self.run.path is None:
            return open(os.devnull, "wb")
        name = quote(row["id"], safe=" ")
        if len(name) > _LONGEST_FILE_NAME:
            name = f"{name[:_LONGEST_FILE_NAME]}~{list(self.rows).index(row['id'])}"
        row["output"] = f"exec/{name}.txt"
        path = self.run.path / row["output"]
        path.parent.mkdir(exist_ok=True)
        file: BinaryIO = path.open("wb", buffering=0)
        return file

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        lines = []
        for row in summary.get(cls.summary_key, {}).values():
            stopped = row["interrupted"] or row["status"] is None
            end = "ran until it was stopped" if stopped else f"status {row['status']}"
            where = f"; output in {row['output']}" if row["output"] else ""
            lines.append((f"exec {row['id']}", f"{row['command'][0]}: {end}{where}"))
            lines += [("", _printable(line)) for line in row.get("shown", ())]
        return lines


def _printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)


PROGRAMS = Feature(events={"exec": Exec}, trackers=(Externals, Execs))
