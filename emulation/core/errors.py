"""The error for what is not the user's input."""


class EmulationError(RuntimeError):
    """This machine cannot do what was asked, or the emulation broke."""


def explained(error: BaseException) -> str:
    """In words for a user, which any file can hold."""
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller network or load, or allow more memory"
    if isinstance(error, OSError) and error.filename:
        return storable(f"{error.filename}: {error.strerror}")
    return storable(str(error))


def storable(text: str) -> str:
    """Python keeps the bytes of a path that are not UTF-8 as surrogates. They are spelled out."""
    return text.encode(errors="backslashreplace").decode()


class UnsettledError(EmulationError):
    """The network did not come to rest in the time allowed."""
