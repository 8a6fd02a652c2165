"""The process in the sandbox: it runs a script as Python would, or does what `mn` does."""

import json
import shlex
import signal
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.mn.install import install
from qosnet.emulation.mn.notes import note
from qosnet.emulation.mn.workspace import Workspace
from qosnet.topologies.readers.mininet import source
from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError


def _run_script(path: str, arguments: list[str]) -> int:
    from qosnet.emulation.mn.deployment import Deployment  # it imports Mininet

    sys.argv = [path, *arguments]
    sys.path.insert(0, str(Path(path).resolve().parent))
    code = source.compile_script(read_text(Path(path)), path, note)
    module = sys.modules["__main__"] = ModuleType("__main__")
    module.__file__ = path
    exec(code, vars(module))
    if isinstance(topos := vars(module).get("topos"), dict) and topos and not Deployment.were_any:
        usage = shlex.join(["--custom", path, "--topo", str(next(iter(topos)))])
        note(f"{path} only defines topologies; to start one: qosnet mn {usage}")
    return 0


def main(job: dict[str, Any]) -> int:
    """`job` has a `script` with its `arguments`, or else the options of `mn`."""
    # Only the script's own children are to find the stand-in for Mininet.
    sys.path[:] = [each for each in sys.path if each != str(Workspace.current().path)]
    install()
    source.compile_imports_alike(note)
    try:
        if job["script"]:
            return _run_script(job["script"], job["arguments"])
        from qosnet.emulation.mn import options

        return options.run(job)
    except SyntaxError as error:
        print(f"qosnet: {source.explained(error)}", file=sys.stderr)
        return 2
    except (InputError, EmulationError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"{f.filename}:{f.lineno}: " for f in frames if f.filename == job["script"]]
        print(f"\nqosnet: {''.join(lines[-1:])}{error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        own = error.__traceback__
        while own and own.tb_frame.f_code.co_filename == __file__:
            own = own.tb_next
        sys.excepthook(type(error), error.with_traceback(own), own)
        return 1


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
