"""The packages of the `studies` extra, which the rest of qosnet does without."""

from importlib.util import find_spec

from qosnet.emulation.core.errors import EmulationError


def require(purpose: str, *packages: str) -> None:
    """Fails before the work starts, rather than when its results are to be drawn."""
    missing = [package for package in packages if find_spec(package) is None]
    if missing:
        raise EmulationError(
            f"{purpose} needs {' and '.join(missing)}: install the `studies` extra,"
            " with `pip install '.[studies]'` in qosnet's source folder"
        )
