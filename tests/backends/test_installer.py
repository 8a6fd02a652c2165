"""A switch goes on while its kernel is slow to take a large table."""

import threading

import pytest
from real_backends import wait_for

from qosnet.node.kernel.installer import Installer
from qosnet.node.output import Output
from qosnet.protocols.calls.events import Unpinned
from qosnet.protocols.core.tables import Table, Tables


class SlowKernel:
    def __init__(self):
        self.entered = threading.Event()
        self.unlocked = threading.Event()
        self.done = []

    def apply(self, output):
        self.entered.set()
        assert self.unlocked.wait(60)
        self.done.append((output.tables, output.events))

    def carrier(self, port, up):
        raise OSError("refused")


def output(port, events=()):
    table = Table(dict.fromkeys(range(500), port))
    return Output(list(events), [], [], Tables(table, table), None)


def test_only_the_newest_waiting_tables_are_installed_and_no_event_is_skipped():
    kernel = SlowKernel()
    installer = Installer(kernel, crowded=True)
    first, outdated, newest = output(1), output(2, [Unpinned(0, 0, 7)]), output(3)
    installer.apply(first)
    assert kernel.entered.wait(60)
    installer.apply(outdated)
    installer.apply(newest)
    assert installer.busy()
    kernel.unlocked.set()
    wait_for(lambda: not installer.busy())
    assert kernel.done == [(first.tables, []), (None, outdated.events), (newest.tables, [])]


def test_a_late_refusal_is_not_lost():
    kernel = SlowKernel()
    installer = Installer(kernel, crowded=True)
    installer.apply(output(1))
    installer.carrier(1, True)
    kernel.unlocked.set()
    with pytest.raises(OSError, match="refused"):
        wait_for(lambda: not installer.busy())
