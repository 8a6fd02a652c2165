"""Imports point one way only, and the protocols do no I/O."""

import ast
from fnmatch import filter as matching
from functools import cache
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
# The parts of each folder, in rows. A part imports only from rows above its own, so those that
# share a row never import each other. A folder's `__init__.py` comes below all of its rows.
ROWS = {
    "": ["protocols topologies examples", "node", "emulation"],
    "protocols": ["core", "routing link", "linkstate", "calls bursts extra hosts", "registry"],
    "node": ["output link_model watchdog", "kernel plugins", "stack", "switch", "process"],
    "topologies": [
        "text",
        "schema kinds",
        "model",
        "borders",
        "geometry grouping describing",
        "readers generators",
        "loading writers drawing",
    ],
    "emulation": [
        "core",
        "planning trace",
        "scenario backends results",
        "features",
        "conductor",
        "view",
        "runner",
        "lab studies chaos",
        "mn watch",
        "cli",
    ],
    "emulation.backends": ["process", "sim loopback mininet", "model", "choose"],
    "emulation.features": [
        "calls faults hosts programs diffserv bounds",
        "bursts traffic",
        "registry",
    ],
}
# What the rows would allow, and the design does not.
FORBIDDEN = [
    ("node", "topologies"),
    ("node", "examples"),
    ("emulation.features", "emulation.backends"),
    ("emulation.conductor", "emulation.backends"),
    ("emulation.conductor", "emulation.features"),
    ("emulation.view", "emulation.conductor"),
    *(
        (f"emulation.features.{name}", "emulation.scenario")
        for row in ROWS["emulation.features"][:-1]
        for name in row.split()
    ),
]
BACKENDS = {"sim", "model", "loopback", "mininet"}
INPUT_OUTPUT = {"datetime", "io", "os", "pathlib", "socket", "subprocess", "sys", "time", "trio"}

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("emulation", "node", "protocols", "topologies")
    for path in sorted((ROOT / package).rglob("*.py"))
}
MODULES = [f"qosnet.{module}" for module in (*FILES, "examples")]


@cache
def syntax(module):
    return list(ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))))


def stated(nodes):
    """What import statements name, wherever they stand: for typing and in functions too."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"a relative import of {node.module}"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES else node.module


def spelled(nodes):
    """The modules that a string may name, for `import_module` or to start a process."""
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            text = "".join(p.value if isinstance(p, ast.Constant) else "*" for p in node.values)
        else:
            text = node.value if isinstance(node, ast.Constant) else None
        if isinstance(text, str) and text.startswith("qosnet."):
            yield from matching(MODULES, text)


def ours(names):
    return {name.removeprefix("qosnet.") for name in names if name.startswith("qosnet.")}


def is_within(module, folder):
    return f"{module}.".startswith(f"{folder}.") or not folder


def row_of(module, folder):
    """The part of the folder that holds the module, and the number of its row."""
    if module == folder:
        return "__init__", len(ROWS[folder])
    part = module.removeprefix(folder).lstrip(".").partition(".")[0]
    return part, next(at for at, row in enumerate(ROWS[folder]) if part in row.split())


def is_allowed(module, used):
    for folder in ROWS:
        if is_within(module, folder) and is_within(used, folder):
            (part, row), (used_part, used_row) = row_of(module, folder), row_of(used, folder)
            if part != used_part and used_row >= row:
                return False
    return not any(is_within(module, a) and is_within(used, b) for a, b in FORBIDDEN)


@pytest.mark.parametrize("folder", [folder for folder in ROWS if folder])
def test_the_table_names_every_part(folder):
    parts = {
        module.removeprefix(f"{folder}.").partition(".")[0]
        for module in FILES
        if module.startswith(f"{folder}.")
    }
    assert sorted(parts) == sorted(" ".join(ROWS[folder]).split())


def test_emulation_has_no_loose_files():
    assert [path.name for path in (ROOT / "emulation").glob("*.py")] == ["__init__.py"]


def test_imports_keep_to_the_table():
    assert not [
        f"{module} imports {used}"
        for module in FILES
        for used in sorted(ours([*stated(syntax(module)), *spelled(syntax(module))]))
        if not is_allowed(module, used)
    ]


@pytest.mark.parametrize(
    "source",
    [
        "if TYPE_CHECKING:\n    from qosnet.emulation.conductor.conductor import Conductor",
        "def late():\n    from qosnet.emulation.features import faults",
        "import qosnet.emulation.scenario.model",
        "from qosnet.emulation import run",
        "import_module('qosnet.emulation.view.page')",
        "import_module(f'qosnet.emulation.backends.{name}.backend')",
    ],
)
def test_a_wrong_import_is_found_however_it_is_written(source):
    nodes = list(ast.walk(ast.parse(source)))
    used = ours([*stated(nodes), *spelled(nodes)])
    assert used
    assert not any(is_allowed("emulation.features.calls.actions", each) for each in used)


def test_only_a_package_front_imports_by_a_name_that_cannot_be_read():
    for module in FILES.keys() - {"emulation"}:
        for node in syntax(module):
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if called.endswith(("import_module", "__import__")):
                assert any(spelled(node.args[:1])), f"{module}:{node.lineno}"


def test_no_modules_of_emulation_import_each_other_in_a_ring():
    graph = nx.DiGraph(
        (module, used)
        for module in FILES
        if is_within(module, "emulation")
        for used in ours(stated(syntax(module)))
    )
    assert not [ring for ring in nx.strongly_connected_components(graph) if len(ring) > 1]


def test_no_backend_is_compared_by_name():
    """Code goes by a backend's capabilities. Only `choose` deals in names."""
    assert not [
        f"{module}:{node.lineno}"
        for module in FILES.keys() - {"emulation.backends.choose"}
        if is_within(module, "emulation")
        for node in syntax(module)
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(n, ast.Constant) and n.value in BACKENDS for n in ast.walk(node))
    ]


def test_the_switch_opens_nothing_and_reads_no_clock():
    for module in FILES:
        if is_within(module, "protocols") or module == "node.switch":
            used = {name.partition(".")[0] for name in stated(syntax(module))}
            assert not used & INPUT_OUTPUT, module
