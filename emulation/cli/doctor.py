"""`qosnet doctor`."""

import platform
import resource
from dataclasses import asdict
from importlib.metadata import version

from qosnet.emulation.backends.choose import choose_backend
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json
from qosnet.emulation.lab import registry
from qosnet.emulation.lab.checkup import Finding, examine
from qosnet.node.kernel.machine import cores, free_memory
from qosnet.topologies.text.units import human_size


def doctor(as_json: JsonOption = False) -> None:
    """Say what this machine can do, and what would add the rest."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    memory = free_memory()
    machine = {
        "version": version("qosnet"),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()}",
        "cores": cores(),
        "free_memory_bytes": memory,
        "open_files": None if most_files == resource.RLIM_INFINITY else most_files,
        "auto": choose_backend("auto")[0].name,
    }
    labs = [entry.name for entry in registry.running_labs()]
    if as_json:
        print_json(machine | {"labs": labs, "features": [asdict(each) for each in examine()]})
        return
    line = "qosnet {version}, Python {python}, {system}, {cores} cores".format(**machine)
    print(line + ("" if memory is None else f", {human_size(memory)} free"), end="\n\n")
    for finding in examine():
        _print(finding)
    print(f"\nThe default backend here is {machine['auto']}.")
    if labs:
        print(f"Labs that are up: {', '.join(labs)}")


def _print(finding: Finding) -> None:
    print(f"{finding.feature:11}{'yes' if finding.works else 'no':5}{finding.detail}", flush=True)
    if finding.remedy:
        print(f"{'':16}to add it: {finding.remedy}")
