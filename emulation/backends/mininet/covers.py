"""Programs that need help to start inside a run's namespaces."""

import os
import shlex
import shutil

from qosnet.emulation.backends.mininet import tcpdump
from qosnet.emulation.backends.mininet.isolation import cover_with_text, has_fixed_groups
from qosnet.emulation.core import scripts


def cover_tcpdump() -> None:
    found = shutil.which("tcpdump", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    if found and has_fixed_groups() and os.uname().machine in tcpdump.SETGROUPS:
        program = os.path.realpath(found)
        command = shlex.join([*scripts.command(tcpdump), program])
        cover_with_text(program, f'#!/bin/sh\nexec {command} "$@"\n', 0o755)
