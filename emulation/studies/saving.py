"""Writes the tables and figures of a study or a sweep."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from qosnet.emulation.core.sheets import Sheet
from qosnet.emulation.studies.findings import Figure, Table
from qosnet.topologies.text.errors import InputError


def empty_folder(path: Path) -> Path:
    """Makes the folder if need be, and refuses one that holds anything."""
    path = path.expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise InputError(f"{path}: is not empty; name a new or empty folder")
    except FileExistsError:
        raise InputError(f"{path}: is a file; name a new or empty folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def save(folder: Path, tables: Iterable[Table], figures: Iterable[Figure]) -> list[Path]:
    """The files written."""
    files = []
    for table in tables:
        files.append(folder / f"{table.name}.csv")
        with closing(Sheet(files[-1], [column.key for column in table.columns])) as sheet:
            for row in table.rows:
                sheet.write(row)
    for figure in figures:
        from qosnet.emulation.studies.plots import draw

        files += draw(figure, folder)
    return files
