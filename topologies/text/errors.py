"""The error for anything that a user typed or saved wrongly."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


def quoted(value: object) -> str:
    """A user's text for a message: in quotes, cut short and free of control characters."""
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to try in place of `word`, to append to a message: the nearest, or else a list."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in known}
    for match in get_close_matches(word[:100].casefold(), by_folded, n=1):
        return f"; did you mean {quoted(by_folded[match])}?"
    names = list(by_folded.values())
    if len(names) > 24:
        return f"; expected one of {', '.join(names[:6])} and {len(names) - 6} more"
    return f"; expected one of {', '.join(names)}" if names else ""
