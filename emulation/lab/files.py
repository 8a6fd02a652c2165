"""Where a live capture goes."""

from pathlib import Path
from typing import Any, BinaryIO

from qosnet.emulation.core.files import RecordFile
from qosnet.topologies.text.errors import InputError


class _Checked(RecordFile):
    def write(self, data: Any, /) -> int:
        count = super().write(data)
        self.check()
        return count


def new_file(path: Path) -> BinaryIO:
    """Opens a file that holds nothing yet, a named pipe or a device."""
    try:
        if path.is_file() and path.stat().st_size:
            raise InputError(f"{path}: exists already; name a new file")
        return path.open("wb") if path.exists() and not path.is_file() else _Checked(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
