"""The labs of one pytest test: brought up when it asks, and judged when it ends."""

import json
import os
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial, wraps
from inspect import iscoroutinefunction
from pathlib import Path
from typing import Any

import pytest
import trio

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.lab.api import Lab
from qosnet.emulation.lab.tasks import first_of
from qosnet.emulation.results.result import Result
from qosnet.emulation.scenario.overrides import located

Test = Callable[..., Awaitable[object]]


class _Abandoned(Exception):
    """Takes a lab down without an audit."""


class Labs:
    """Relative paths start from `folder`."""

    def __init__(self, backend: str, folder: Path) -> None:
        self._backend = backend
        self._folder = folder
        self._nursery: trio.Nursery | None = None
        self._over = trio.Event()
        self._raised: BaseException | None = None
        self._results: list[Result] = []

    async def __call__(
        self,
        scenario: object,
        *,
        out: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> Lab:
        if self._nursery is None:
            raise EmulationError("await qosnet_lab(...) in the test itself, and not in a fixture")
        folder = self._folder
        settings = located(settings, folder)
        read = read_scenario(scenario, seed=seed, settings=settings, base=folder)
        lab = Lab(read, backend=self._backend, out=out)
        await self._nursery.start(self._hold, lab)
        return lab

    def around(self, test: Test) -> Test:
        """The test, with its labs kept up while it runs."""
        if not iscoroutinefunction(test):
            pytest.fail("a test that uses qosnet_lab must be an `async def`", pytrace=False)

        @wraps(test)
        async def with_labs(**arguments: Any) -> None:
            __tracebackhide__ = True
            try:
                async with trio.open_nursery() as self._nursery:
                    try:
                        await test(**arguments)
                    except trio.Cancelled:
                        raise
                    except BaseException as error:
                        self._raised = error  # kept from the nursery, which would wrap it
                    finally:
                        self._nursery = None
                        self._over.set()
            except BaseExceptionGroup as group:
                self._raised = self._raised or first_of(group)
            if self._raised is not None:
                raise self._raised
            if objections := [line for result in self._results for line in _objections(result)]:
                __tracebackhide__ = False  # or pytest adds a line on hidden frames
                pytest.fail("\n".join(objections), pytrace=False)

        return with_labs

    def runner(self, test: Test) -> Callable[..., None]:
        """The same as a plain function, for where pytest-trio does not run the test."""
        with_labs = self.around(test)

        @wraps(test)
        def run(**arguments: Any) -> None:
            __tracebackhide__ = True
            trio.run(partial(with_labs, **arguments))

        return run

    async def _hold(self, lab: Lab, task_status: trio.TaskStatus[None]) -> None:
        """In a task of its own, so that a lab may outlive the scope in which it was asked for."""
        with suppress(_Abandoned):
            async with lab:
                task_status.started()
                await self._over.wait()
                if self._raised is not None:
                    raise _Abandoned
            self._results.append(lab.result)


def _objections(result: Result) -> Iterator[str]:
    if result.passed:
        return
    summary = result.summary
    if faults := [f"{key}: {count:,}" for key, count in summary["audit"].items() if count]:
        yield f"the audit failed: {', '.join(faults)}"
        yield from summary["audit_findings"]
    if unresolved := summary["calls"]["unresolved"]:
        yield f"calls that were neither accepted nor rejected: {unresolved:,}"
    for verdict in summary["expectations"]:
        if not verdict["passed"]:
            value = json.dumps(verdict["value"], ensure_ascii=False)
            yield f"expected {verdict['expect']}, but it is {value}"
    yield f"the lab {summary['name']} did not pass on {summary['backend']}" + (
        f"; see {result.folder}" if result.folder else ""
    )
