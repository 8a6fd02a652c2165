"""How qosnet runs its own modules as programs. Light, as it is needed before Trio is loaded."""

import sys


def python_command(module: str) -> list[str]:
    # -P keeps the user's own files, such as a random.py, from shadowing modules.
    return [sys.executable, "-P", "-m", module]
