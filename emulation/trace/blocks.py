"""The numbers of the pcapng format, and the note in which a trace describes itself."""

import re

SECTION = 0x0A0D0D0A
INTERFACE = 1
OBSOLETE_PACKET = 2
SIMPLE_PACKET = 3
NAME_RESOLUTION = 4
PACKET = 6
BYTE_ORDER = 0x1A2B3C4D

COMMENT = 1
SECTION_APPLICATION = 4
INTERFACE_NAME = 2
INTERFACE_DESCRIPTION = 3
INTERFACE_RESOLUTION = 9
INTERFACE_OFFSET = 14
NAME_IPV4 = 1

ETHERNET = 1

FORMAT = 1
_NOTE = re.compile(rb"qosnet trace, format (\d{1,9})(?:, time 0 at (\d{1,20}) ns)?")


def section_note(zero_ns: int | None) -> bytes:
    """Always of one length, so that time 0 can be filled in once it is known."""
    zero = "" if zero_ns is None else f", time 0 at {zero_ns} ns"
    return f"qosnet trace, format {FORMAT}{zero}".ljust(60).encode()


def read_section_note(note: bytes) -> tuple[int, int | None] | None:
    """The format and time 0 of a trace that qosnet wrote."""
    match = _NOTE.match(note)
    if match is None:
        return None
    return int(match[1]), None if match[2] is None else int(match[2])
