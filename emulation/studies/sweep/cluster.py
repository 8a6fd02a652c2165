"""Runs jobs on a Dask cluster."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.studies.pool import Failure, run_locally
from qosnet.emulation.studies.sweep.job import Job, Record, run_job
from qosnet.topologies.text.errors import InputError, quoted

_CONNECT_S = 10
_NEEDS = "the scheduler and every worker need this release of qosnet"


@contextmanager
def connected(address: str, say: Callable[[str], None]) -> Iterator[Any]:
    import distributed

    # What Dask would log comes back as an error, or as a failed run.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    connect: Any = distributed.Client
    try:
        if not address.strip():
            raise ValueError("it is empty")  # and Dask would start a cluster of its own
        client = connect(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {quoted(address)}: {error}; write it like tcp://HOST:8786"
        ) from None
    except OSError:
        raise EmulationError(f"no Dask scheduler answers at {address}") from None
    with client:
        if not client.nthreads():
            say(f"the cluster at {address} has no workers yet; waiting for some")
        yield client


def run_on_cluster(
    client: Any, jobs: Sequence[Job]
) -> Generator[tuple[int, Record | Failure], None, None]:
    """Each job's index and result, as they finish."""
    import distributed

    as_completed: Any = distributed.as_completed
    futures = client.map(_run_apart, jobs, pure=False, key="qosnet-run", batch_size=100)
    indexes = {future: index for index, future in enumerate(futures)}
    for future in as_completed(futures, loop=client.loop):
        if future.cancelled():
            raise EmulationError(
                "the Dask scheduler has gone, or has cancelled the sweep; the same command resumes"
            )
        try:
            result = future.result()
        except distributed.KilledWorker:
            result = Failure("each Dask worker that took it died")
        except Exception as error:
            result = Failure(f"the cluster could not run it ({error!r}); {_NEEDS}")
        yield indexes[future], result
        future.release()


def _run_apart(job: Job) -> Record | Failure:
    """In a process of its own: a worker's threads then use a core each, and outlive a crash."""
    with closing(run_locally(run_job, [(job,)], 1)) as finished:
        return next(finished)[1]
