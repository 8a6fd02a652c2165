"""Bugs that the switch once had, to plant again where a check must be shown to catch them."""

from msgspec.structs import replace

from qosnet.emulation.features.calls.placements import Placements
from qosnet.protocols.calls.hang_ups import HangUps
from qosnet.protocols.calls.setup_timer import SetupTimer
from qosnet.protocols.calls.source import Call
from qosnet.protocols.calls.states import CALL, CallInput, CallState
from qosnet.protocols.link import channel
from qosnet.protocols.linkstate.origination import Origination
from qosnet.protocols.linkstate.router import Router


def forget_hang_ups(monkeypatch):
    monkeypatch.setattr(HangUps, "add", lambda self, call: None)


def forget_hang_ups_on_restart(monkeypatch):
    monkeypatch.setattr(Placements, "revived", lambda self, node: None)


def restore_after_the_source_has_released(monkeypatch):
    row = ("_end_after_attempt", CallState.RESTORING)
    monkeypatch.setitem(CALL, (CallState.RESTORING, CallInput.END), row)
    monkeypatch.setattr(Call, "_go", lambda self: self._step(CallInput.GO))
    row = (None, CallState.RECONNECTING)  # nor did the end of its time stop an attempt
    monkeypatch.setitem(CALL, (CallState.RECONNECTING, CallInput.TIMER), row)


def drop_when_a_channel_is_full(monkeypatch):
    monkeypatch.setattr(channel, "FULL", 16)  # so that a small storm fills it
    row = ("_give_up", CallState.NULL)
    monkeypatch.setitem(CALL, (CallState.RECONNECTING, CallInput.CONGESTED), row)


def never_time_a_setup_out(monkeypatch):
    monkeypatch.setattr(SetupTimer, "start", lambda self, leg, expired: None)


def leave_idle_links_loaded(monkeypatch):
    def by_threshold(self, advertised, actual, whole):
        return abs(actual - advertised) >= max(self._intervals.advertise_change * advertised, 1)

    monkeypatch.setattr(Origination, "_significant", by_threshold)


def ignore_turns_in_a_named_group(monkeypatch):
    set_tables = Router._set_tables

    def without_rows_by_port(self, *tables):
        if self._context.config.group:
            tables = [replace(table, by_port={}) for table in tables]
        set_tables(self, *tables)

    monkeypatch.setattr(Router, "_set_tables", without_rows_by_port)


def wait_for_refreshes(monkeypatch):
    advertise = channel.Channel.advertise

    def always_awaited(self, key, encoded, topology, awaited):
        advertise(self, key, encoded, topology, True)

    monkeypatch.setattr(channel.Channel, "advertise", always_awaited)
