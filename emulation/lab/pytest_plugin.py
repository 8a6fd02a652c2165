"""The `qosnet_lab` fixture.

Every pytest run beside an installed qosnet loads this, so it imports the rest only for a test
that asks for a lab, and leaves all other tests alone.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from qosnet.emulation.lab.testing import Labs


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("qosnet").addoption(
        "--qosnet-backend",
        action="append",
        metavar="NAME",
        help="run tests that use qosnet_lab on this backend: sim (the default), loopback, mininet"
        " or auto. May be repeated. A test's qosnet_backends mark comes first",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "qosnet_backends(*names): run this qosnet_lab test once on each of these"
    )
    for name in config.getoption("qosnet_backend") or ():
        if problem := _name_fault(name):
            raise pytest.UsageError(f"--qosnet-backend: {problem}")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "qosnet_backend" not in metafunc.fixturenames:
        return
    mark = metafunc.definition.get_closest_marker("qosnet_backends")
    if mark and (mark.kwargs or not mark.args):
        pytest.fail('qosnet_backends takes names, as in ("sim", "mininet")', pytrace=False)
    names = mark.args if mark else metafunc.config.getoption("qosnet_backend") or ["sim"]
    for name in names:
        if problem := _name_fault(name):
            pytest.fail(f"qosnet_backends: {problem}", pytrace=False)
    metafunc.parametrize("qosnet_backend", list(dict.fromkeys(names)), indirect=True)


def _name_fault(name: object) -> str | None:
    from qosnet.emulation.backends.choose import BACKENDS

    if name in BACKENDS:
        return None
    return f"unknown backend {name!r} (there are {', '.join(BACKENDS)})"


@pytest.fixture
def qosnet_backend(request: pytest.FixtureRequest) -> str:
    """The name of the backend that this test runs on. It is skipped if this machine lacks it."""
    from qosnet.emulation.backends.choose import choose_backend, obstacle_to

    if not hasattr(request, "param"):
        pytest.fail("name qosnet_lab among the arguments of the test or of its fixtures")
    if obstacle := obstacle_to(request.param):
        pytest.skip(f"the {request.param} backend cannot run here: {obstacle}")
    return choose_backend(request.param)[0].name


@pytest.fixture
def qosnet_lab(request: pytest.FixtureRequest, qosnet_backend: str) -> Iterator["Labs"]:
    """`lab = await qosnet_lab("ring:4")` gives a converged Lab, audited when the test ends."""
    from qosnet.emulation.lab.testing import Labs

    item, labs = request.node, Labs(qosnet_backend, request.path.parent)
    # Wrapping the test makes a failed audit its failure, where a teardown's would be an error.
    test = item.obj
    is_run_by_plugin = item.get_closest_marker("trio") and any(
        map(request.config.pluginmanager.has_plugin, ("trio", "pytest_trio.plugin"))
    )
    item.obj = labs.around(test) if is_run_by_plugin else labs.runner(test)
    yield labs
    item.obj = test
