"""One run, packed with all that it needs, so that a worker needs none of the client's files."""

import tempfile
import zlib
from functools import lru_cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from msgspec import Struct, msgpack

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.runner.runs import checked_backend, conduct
from qosnet.emulation.scenario.model import Scenario
from qosnet.emulation.studies.pairing import Outcome, outcomes_of
from qosnet.emulation.studies.sweep.canonical import canonical_yaml
from qosnet.emulation.studies.sweep.measures import Measures, measures_of
from qosnet.topologies.readers.native import to_document
from qosnet.topologies.text.errors import InputError

VERSION = version("qosnet")
SCENARIO = "scenario.yaml"


@lru_cache(maxsize=8)
def _packed(data: bytes) -> bytes:
    """The runs of a sweep then share one copy of a long file of calls."""
    return zlib.compress(data)


class Job(Struct, frozen=True, omit_defaults=True):
    """`files` are those that a run folder starts with, compressed."""

    version: str
    backend: str
    files: dict[str, bytes]
    keeps_calls: bool = True  # each one's outcome, for pairing with a baseline

    @classmethod
    def of(cls, scenario: Scenario, backend: str, keeps_calls: bool = True) -> "Job":
        document = scenario.document | {"topology": to_document(scenario.given_topology)}
        files = {SCENARIO: canonical_yaml(document).encode()}
        files |= {name: path.read_bytes() for name, path in scenario.plugins.items()}
        packed = {name: _packed(data) for name, data in files.items()}
        return cls(VERSION, backend, packed, keeps_calls)

    def digest(self) -> str:
        """Changes with anything that could change the result."""
        return sha256(msgpack.encode(self)).hexdigest()[:20]

    def unpack(self, folder: Path) -> None:
        for name, data in self.files.items():
            (folder / name).write_bytes(zlib.decompress(data))


class Record(Struct, frozen=True):
    """`objections` are the run's audit findings and unmet expectations."""

    backend: str
    passed: bool
    objections: list[str]
    measures: Measures
    calls: dict[str, Outcome]


def run_job(job: Job) -> Record:
    if job.version != VERSION:
        raise EmulationError(f"the worker has qosnet {VERSION}, and the client {job.version}")
    with tempfile.TemporaryDirectory(prefix="qosnet-") as folder:
        job.unpack(Path(folder))
        try:
            scenario = read_scenario(Path(folder, SCENARIO))
            backend, _ = choose_backend(job.backend)
            if backend.runs_switches:  # which take room on this machine
                checked_backend(scenario, job.backend)
            result = conduct(scenario, backend, keep_rows=job.keeps_calls)
        except (InputError, EmulationError) as error:
            raise EmulationError(str(error).replace(f"{folder}/", "")) from None
    summary = result.summary
    unmet = [
        f"expected {entry['expect']}, found {entry['value']}"
        for entry in summary["expectations"]
        if not entry["passed"]
    ]
    return Record(
        summary["backend"],
        result.passed,
        [*map(str, summary["audit_findings"]), *unmet],
        measures_of(summary),
        outcomes_of(result.calls, summary["warmup_s"]),
    )
