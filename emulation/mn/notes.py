"""What a script asks for and does not get, said once."""

import sys
from functools import cache


@cache
def note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr, flush=True)
