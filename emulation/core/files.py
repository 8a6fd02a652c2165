"""Writing that a full disk cannot leave half done, with errors that name the file."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A failed write says why, but not where."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


def write_whole(path: Path, content: bytes) -> None:
    """A reader, or a failure, finds the old file or the new one and never a part."""
    with naming(path):
        if path.exists() and not path.is_file():  # such as /dev/stdout
            path.write_bytes(content)
            return
        draft = path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def overwrite(path: Path, content: bytes) -> None:
    """Within the room that the file has, where there is none for a draft beside it."""
    with naming(path), open(path, "r+b") as file:
        file.write(content)
        file.truncate()


class RecordFile(io.FileIO):
    """A new file that takes each `write` whole or not at all, and nothing after one has failed.

    Only `check` and `close` raise a failure, so that it never cuts an event's handling short.
    """

    def __init__(self, path: Path) -> None:
        self._failure: OSError | None = None
        self._path = path
        self._length = 0
        super().__init__(os.fspath(path), "wb")

    def write(self, data: Any, /) -> int:
        if self._failure is None:
            try:
                pending = memoryview(data)
                while pending:
                    pending = pending[super().write(pending) :]
                self._length = max(self._length, self.tell())
            except OSError as error:
                self._failure = error
                with suppress(OSError):  # the first error is the one to report
                    self.truncate(self._length)
        return len(data)

    def check(self) -> None:
        if self._failure:
            raise OSError(self._failure.errno, self._failure.strerror, str(self._path))

    def close(self) -> None:
        if not self.closed:
            with naming(self._path):
                super().close()
            self.check()
