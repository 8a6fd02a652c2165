"""The process that owns a Mininet run's outer namespaces, and builds the network inside them.

Its first child, the fork server, is the first process of the run's PID namespace. When that ends,
the kernel kills whatever was started in any node. With the last process go the namespaces, and
with them every interface, so there is nothing to clear up by hand however the run ends.
"""

import os
import resource
import socket
import sys
from contextlib import suppress

from qosnet.emulation.backends.mininet.isolation import isolate
from qosnet.node.process import framing
from qosnet.node.process.collector import collect_seldom
from qosnet.node.process.requests import Reply


def supervise(requests: socket.socket, forks: socket.socket) -> None:
    collect_seldom()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        isolate()
        first = os.fork()
    except OSError as error:
        framing.send(requests, Reply(error=f"cannot make the run's namespaces: {error.strerror}"))
        return
    # Each half loads only its own code, and both do so at once.
    if first == 0:
        from qosnet.node.process.forkserver import ForkServer

        requests.close()
        ForkServer(forks).serve()
    forks.close()
    from qosnet.emulation.backends.mininet.builder import Builder

    with requests:
        Builder().serve(requests)
    # A PID namespace does not end until all its processes have been waited for.
    with suppress(ChildProcessError):
        while True:
            os.wait()


if __name__ == "__main__":
    supervise(*(socket.socket(fileno=int(argument)) for argument in sys.argv[1:]))
    os._exit(0)
