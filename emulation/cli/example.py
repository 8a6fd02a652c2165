"""`qosnet example`."""

import re
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_table
from qosnet.emulation.core.files import write_whole
from qosnet.topologies.text.documents import read_document
from qosnet.topologies.text.errors import InputError, quoted, suggestion

EXAMPLES = Path(str(import_module("qosnet.examples").__file__)).parent


def example(
    name: Annotated[str | None, typer.Argument(help="The example to copy here.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the bundled scenarios, or copy one here."""
    examples = {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}
    if name is None:
        rows = [(stem, _purpose(path)) for stem, path in examples.items()]
        if as_json:
            print_json([{"name": stem, "description": purpose} for stem, purpose in rows])
        else:
            print_table(("example", "shows"), rows)
        return
    stem = name.removesuffix(".yaml")
    if stem not in examples:
        raise InputError(f"there is no example {quoted(name)}{suggestion(stem, examples)}")
    files = _with_companions(examples[stem])
    for file in files:
        here = Path(file.name)
        if here.is_symlink() or (here.exists() and not _is_copy(here, file)):
            raise InputError(f"{here} is already here, and differs; move it away first")
    for file in files:
        write_whole(Path(file.name), file.read_bytes())
    if as_json:
        print_json([file.name for file in files])
    else:
        command = "sweep" if is_sweep(files[0]) else "run"
        print(f"Copied {', '.join(file.name for file in files)}.")
        print(f"Run it with: qosnet {command} {files[0].name}")


def is_sweep(path: Path) -> bool:
    return "scenario" in read_document(path).fields()


def _is_copy(here: Path, original: Path) -> bool:
    return here.is_file() and here.read_bytes() == original.read_bytes()


def _purpose(path: Path) -> str:
    """An example's `description`, or else the comment on its first line."""
    fields = read_document(path).fields()
    if "description" in fields:
        return " ".join(fields["description"].text().split())
    first = path.read_text(encoding="utf-8").partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def _with_companions(path: Path) -> list[Path]:
    """An example and the files beside it that it names, such as plug-ins."""
    beside = {file.name: file for file in EXAMPLES.iterdir() if file.is_file()}
    files = [path]
    for file in files:
        if file.suffix == ".yaml":
            text = re.sub(r"(?m)(^|\s)#.*", "", file.read_text(encoding="utf-8"))
            named = dict.fromkeys(re.findall(r"[\w-]+\.\w+", text))
            files += [beside[name] for name in named if beside.get(name, path) not in files]
    return files
