"""What a Python program that a script starts gets on importing Mininet: the script's, or none."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from qosnet.topologies.readers.mininet import guard

# Python 2 may run these too.
_INSTALL = """\
import os, sys
if {is_needed}:
    try:
        os.environ["{variable}"]
        from qosnet.emulation.mn.install import install
    except (KeyError, ImportError, SyntaxError):
        sys.exit(
            "qosnet: stock Mininet may not start here;"
            " run this with the Python that has qosnet, and keep the environment"
        )
    install()
"""
_STEP_ASIDE = """\
import os, sys
here = os.path.dirname(os.path.dirname(__file__))
sys.path[:] = [each for each in sys.path if each != here]
del sys.modules["mininet"]
"""
_UNEXPECTED = f'not getattr(sys.modules.get("{guard.__name__}"), "is_expected", False)'
_SYSTEM = ("usr/lib/python*/*-packages", "usr/local/lib/python*/*-packages")


def guard_children(folder: Path, variable: str) -> tuple[str, dict[str, str]]:
    """A PYTHONPATH, and files to cover with others, for a child that sets its own path."""
    source = folder / "package.py"
    source.write_text(_INSTALL.format(is_needed=_UNEXPECTED, variable=variable))
    (nothing := folder / "nothing").touch()
    covers = {}
    for package in _installed():
        covers[str(package / "__init__.py")] = str(source)
        # Or Python would use it, or keep ours in its place.
        for compiled in package.glob("__pycache__/__init__.*.pyc"):
            covers[str(compiled)] = str(nothing)
    shadow = _STEP_ASIDE + _INSTALL.format(is_needed=True, variable=variable)
    return guard.shadow_mininet(folder, shadow), covers


def _installed() -> Iterator[Path]:
    if (spec := find_spec("mininet")) and spec.origin:
        yield Path(spec.origin).parent
    for place in _SYSTEM:
        for pattern in (f"{place}/mininet/__init__.py", f"{place}/mininet*/mininet/__init__.py"):
            yield from (file.parent for file in Path("/").glob(pattern))
