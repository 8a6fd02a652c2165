"""An earlier commit of qosnet, installed beside this one, for a benchmark to compare."""

import io
import os
import subprocess
import tarfile
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

FIRST_RELEASE = "bbfb6c2"
ROOT = Path(__file__).parents[1]


@contextmanager
def environment(commit):
    """The variables with which this Python imports that commit's qosnet."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", commit], check=True, capture_output=True
    )
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        package = Path(folder) / "qosnet"
        files.extractall(package, filter="data")
        (package / "__init__.py").touch()  # so that it hides the installed namespace
        yield os.environ | {"PYTHONPATH": folder}
