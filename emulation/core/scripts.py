"""Scripts that run as processes of their own. To start fast, they import only Python's library."""

import sys
from types import ModuleType


def command(script: ModuleType) -> list[str]:
    return [sys.executable, "-I", "-S", str(script.__file__)]
