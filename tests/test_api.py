"""The public API and the commands' flags. Add to released_api.txt; never take from it.

`python tests/test_api.py` adds what is new.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

from qosnet.emulation.cli.main import build
from qosnet.emulation.lab import pytest_plugin
from qosnet.emulation.lab.testing import Labs

ROOT = Path(__file__).parents[1]
PACKAGES = [import_module(f"qosnet.{name}") for name in ("emulation", "protocols", "topologies")]
MADE_BY_QOSNET = {
    *("CallPlan", "Capture", "DelayBounds", "Outcome", "Result", "RoutePlan", "TurnPlan"),
    *("AdmissionRequest", "CallOutcome", "LocalSwitch", "Message", "Neighbour", "Timer"),
}
PINNED = ROOT / "tests" / "released_api.txt"
UNDOCUMENTED = re.compile(
    r"protocols\.Graph\.(cut_from|derived|extends|prohibiting|residual_changes|set_\w+|without)"
    r"|protocols\.Protocol\.(answers|commands?|events|release_all|settings|signalling|topics)"
    r"|emulation\.RoutePlan\.forwarding"
)


def parameters(name, function):
    """A line for each, so that a new optional one breaks no old line."""
    found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for index, parameter in enumerate(found):
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else index
        optional = parameter.default is not parameter.empty
        yield f"{name}({place}: {parameter.name}{f'={parameter.default!r}' if optional else ''})"


def members(name, kind):
    fields = [*getattr(kind, "__annotations__", ()), *vars(kind)]
    fields += re.findall(r"self\.(\w+)(?::.*)? = ", inspect.getsource(kind))
    for member in dict.fromkeys(fields):
        if not member.startswith("_") and not UNDOCUMENTED.fullmatch(f"{name}.{member}"):
            yield f"{name}.{member}"
            if inspect.isfunction(value := getattr(kind, member, None)):
                yield from parameters(f"{name}.{member}", value)


def python_api():
    for package in PACKAGES:
        for short in package.__all__:
            name, value = f"{package.__name__[7:]}.{short}", getattr(package, short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
                if issubclass(value, Exception) or short in MADE_BY_QOSNET:
                    continue
            if inspect.isclass(value) or inspect.isfunction(value):
                yield from parameters(name, value)


def flags(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for word, child in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", child)


def pytest_names():
    source = inspect.getsource(pytest_plugin)
    for name in re.findall(r'^def (qosnet_\w+)|"(--qosnet-[\w-]+)"|"(\w+)\(\*', source, re.M):
        yield f"pytest {''.join(name)}"  # a fixture, an option or a mark
    yield from parameters("pytest qosnet_lab", Labs.__call__)


def surface():
    return {*python_api(), *pytest_names(), *flags("qosnet", typer.main.get_command(build()))}


def test_the_public_surface_is_the_released_one():
    now, pinned = surface(), set(PINNED.read_text().splitlines())
    # A parameter that has gained a default can still be given.
    given = {re.sub(r"(\(\w+: \w+)=.*", r"\1)", line) for line in now}
    assert now | (given & pinned) == pinned


def test_the_api_page_names_everything_public_and_its_example_runs(capsys):
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert not [name for package in PACKAGES for name in package.__all__ if f"`{name}" not in page]
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert capsys.readouterr().out.splitlines()[1].startswith("True ")


if __name__ == "__main__":
    lines = surface() | set(PINNED.read_text().splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))
