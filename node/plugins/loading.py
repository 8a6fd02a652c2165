"""From the text that names a plug-in to a guarded instance of it."""

import sys
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any
from zlib import crc32

from qosnet.node.plugins.checks import guard_methods
from qosnet.node.plugins.guards import PluginError, guarded
from qosnet.node.plugins.parameters import Reader, read_plain, values_for
from qosnet.node.plugins.reference import Reference


def load(text: str, base: type, *arguments: object) -> Any:
    """An instance of `file.py:Class,name=value`, a subclass of `base`, made with `arguments`."""
    reference = Reference.parse(text)
    kind = load_class(reference, base)
    values = values_for(kind, base, reference, read_plain)
    make = guarded(_make, reference.label, failed="cannot be made: it failed")
    instance = make(kind, values, arguments)
    guard_methods(instance, reference.label)
    return instance


def resolve(reference: Reference, base: type, read: Reader) -> Reference:
    """The reference with its parameters checked, and written as the plain values of `load`."""
    values = values_for(load_class(reference, base), base, reference, read)
    return reference._replace(parameters={name: str(value) for name, value in values.items()})


def load_class(reference: Reference, base: type) -> Any:
    """The file runs anew each time, so that switches do not share its globals in `sim` either."""
    path = Path(reference.file)
    if not path.is_file():
        raise PluginError(f"there is no file {path}")
    name = f"qosnet_plugin_{crc32(bytes(path)):08x}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path.absolute())
    vars(module)["print"] = partial(print, file=sys.stderr)  # so that it cannot spoil --json
    guarded(_run, str(path), failed="failed to load")(path, module)
    offered = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, base) and value is not base
    }
    if reference.name not in offered:
        found = f"; it has {', '.join(offered)}" if offered else ""
        raise PluginError(
            f"{path} has no subclass of qosnet.protocols.{base.__name__}"
            f" named {reference.name!r}{found}"
        )
    return offered[reference.name]


def _run(path: Path, module: ModuleType) -> None:
    # Not through a loader, which would leave a __pycache__ in the run folder.
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))


def _make(kind: Any, values: dict[str, object], arguments: tuple[object, ...]) -> object:
    if not values:
        return kind(*arguments)
    instance = kind.__new__(kind, *arguments)
    for name, value in values.items():
        object.__setattr__(instance, name, value)
    # A dataclass would put its defaults back.
    fields = getattr(kind, "__dataclass_fields__", {})
    named = {name: values[name] for name in values if name in fields and fields[name].init}
    instance.__init__(*arguments, **named)
    return instance
