"""Making a network namespace, and working inside one."""

import os
from contextlib import suppress

from qosnet.node.kernel import linux
from qosnet.node.kernel.linux import OWN_NAMESPACE, entered

__all__ = ["entered", "new_namespace"]


def new_namespace() -> int:
    """A descriptor of a new one. This thread stays where it is."""
    home = os.open(OWN_NAMESPACE, os.O_RDONLY)
    try:
        with entered(home):  # which comes back here afterwards
            linux.call("unshare", linux.CLONE_NEWNET)
            # IPv6 would chatter on every link. A kernel may have none, and a container
            # may keep the setting read-only; the chatter does no harm.
            with (
                suppress(OSError),
                open("/proc/sys/net/ipv6/conf/default/disable_ipv6", "w") as file,
            ):
                file.write("1")
            return os.open(OWN_NAMESPACE, os.O_RDONLY)
    finally:
        os.close(home)
