"""The temporary folder that joins a script to its launcher, and the programs in it.

They come first on the script's path. Most stand in for programs that would act on the machine's
own Open vSwitch or Mininet.
"""

import json
import os
import shlex
import shutil
import socket
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.programs.tools import search_path

VARIABLE = "QOSNET_MN"
NO_OPENFLOW = "qosnet's switches find their own routes, and speak no OpenFlow"
_OWN_QUEUES = (
    "qosnet shapes every link, and its audit fails one that tc has changed; use intf.config()"
)
_OWN_SWITCH = "the script builds an OpenFlow switch by hand; qosnet's come from net.addSwitch()"

# Mininet's C program, which PyPI lacks. Our -m gives a node its own mounts.
_MNEXEC = r"""
detach= new= says= pid=
while getopts cdnmpa:g:r: option; do
    case $option in
        d) detach=setsid;; n) new="-n -m";; m) new=-m;; p) says=1;; a) pid=$OPTARG;;
    esac
done
shift $((OPTIND - 1))
[ "$says" ] && printf '\001%d\n' $$
[ "$new" ] && set -- unshare $new sh -c 'mount -nrt sysfs sysfs /sys 2>&-; exec "$@"' sh "$@"
[ "$pid" ] && set -- nsenter -t "$pid" -n -m env -C "$PWD" "$@"
exec $detach "$@"
"""
_SUDO = r"""
while :; do case $1 in --) shift; break;; -[ugp]) shift 2;; -*) shift;; *) break;; esac; done
[ $# = 0 ] || exec env "$@"
"""
_VSCTL = rf"""
case " $* " in
    " get Interface "*" ofport ") read -r _ port < "$here/ports/$3" && echo "$port"; exit;;
    *" add-br "*) tell "error {_OWN_SWITCH}"; exit 1;;
esac
"""
_IGNORED = f'tell "note ${{0##*/}} does nothing: {NO_OPENFLOW}"\n'
# Mininet's switches keep their interfaces in the script's namespace, and ours each in its own.
_AT_PORT = r"""
for word; do
    [ -f "$here/ports/${word#-i}" ] && read -r namespace _ < "$here/ports/${word#-i}" &&
        set -- nsenter --net="$namespace" "$@" && break
done
"""
# Scripts take the second qdisc that tc lists for a TCLink's queue. Ours is that of best effort.
_BEST_EFFORT_SECOND = r"""
/^qdisc/ { part = (/ root / && NR == 1) ? 0 : / parent 1:40 / ? 1 : 2 }
{ text[part + 0] = text[part + 0] $0 "\n" }
END { printf "%s%s%s", text[0], text[1], text[2] }
"""
_TC = f"""
case " $* " in
    *" add "*|*" del"*|*" change "*|*" replace "*) tell "note {_OWN_QUEUES}";;
    *" qdisc "*"dev "*)
        listed=$("$@") || exit
        printf %s "$listed" | awk '{_BEST_EFFORT_SECOND}'
        exit;;
esac
"""
_OPENFLOW_TOOLS = ("ovs-ofctl", "ovs-appctl", "ovs-dpctl", "dpctl", "ryu-manager", "controller")
_PORT_TOOLS = ("tc", "ip", "ifconfig", "ethtool", "tcpdump", "tshark", "dumpcap")


class Workspace:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.programs = path / "bin"
        self.ports = path / "ports"  # for each switch's interface, its namespace and its number
        self.messages = path / "messages"  # a FIFO, since a node's output is seldom shown

    @classmethod
    def current(cls) -> "Workspace":
        return cls(Path(os.environ[VARIABLE]))

    def listen(self) -> socket.socket:
        listener = socket.socket(socket.AF_UNIX)
        with chdir(self.path):  # the whole path may be too long for an address
            listener.bind("launcher")
        listener.listen()
        return listener

    def connect(self) -> socket.socket:
        connection, folder = socket.socket(socket.AF_UNIX), os.open(self.path, os.O_PATH)
        try:
            connection.connect(f"/proc/self/fd/{folder}/launcher")
        finally:
            os.close(folder)
        return connection

    def lab_commands(self) -> list[list[str]]:
        """The two arguments of `fill`."""
        return list(json.loads((self.path / "commands.json").read_text()))

    def fill(self, qosnet: Sequence[str], commands: Sequence[str]) -> dict[str, str]:
        """`qosnet` is the program that has these commands. Gives the script's variables."""
        if os.statvfs(self.path).f_flag & os.ST_NOEXEC:
            raise EmulationError(
                f"no program may run from {self.path.parent}; set TMPDIR elsewhere"
            )
        (self.path / "commands.json").write_text(json.dumps([qosnet, commands]))
        self.programs.mkdir()
        self.ports.mkdir()
        os.mkfifo(self.messages)
        self._add("mnexec", _MNEXEC)
        self._add("sudo", _SUDO)
        # It guards Mininet in its own way.
        plain = shlex.join(["env", f"PYTHONPATH={os.environ.get('PYTHONPATH', '')}", *qosnet])
        self._add("qosnet", f'exec {plain} "$@"')
        self._add("mn", f'exec {plain} mn "$@"')
        self._add("ovs-vsctl", _VSCTL + _IGNORED)
        self._add("ofdatapath", f'tell "error {_OWN_SWITCH}"; exit 1')
        for name in _OPENFLOW_TOOLS:
            self._add(name, _IGNORED)
        for name in _PORT_TOOLS:
            if real := shutil.which(name, path=self._outer_path()):
                steps = f'set -- {shlex.quote(real)} "$@"{_AT_PORT}{_TC * (name == "tc")}exec "$@"'
                self._add(name, steps)
        return {
            VARIABLE: str(self.path),
            "PATH": os.pathsep.join([str(self.programs), self._outer_path()]),
            "SHELL": os.environ.get("SHELL") or "/bin/sh",  # `popen` needs it
        }

    def _outer_path(self) -> str:
        outer = self.current().programs if VARIABLE in os.environ else None
        return os.pathsep.join(p for p in search_path().split(os.pathsep) if Path(p) != outer)

    def _add(self, name: str, text: str) -> None:
        start = f'here={shlex.quote(str(self.path))}\ntell() {{ echo "$1" > "$here/messages"; }}'
        (self.programs / name).write_text(f"#!/bin/sh\n{start}\n{text}\n")
        (self.programs / name).chmod(0o755)
