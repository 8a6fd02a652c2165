"""Finds the UDP datagram in a frame, for the link types that tcpdump and Wireshark write."""

from qosnet.emulation.trace.blocks import ETHERNET

# Link type -> the length of its header.
_HEADER_BYTES = {
    0: 4,  # loopback on macOS and the BSDs
    ETHERNET: 14,
    12: 0,  # raw IP, by its two older numbers and its own
    14: 0,
    101: 0,
    108: 4,  # loopback on OpenBSD
    113: 16,  # tcpdump -i any, versions 1 and 2
    276: 20,
    228: 0,  # raw IPv4
}
_PROTOCOL_AT = {ETHERNET: 12, 113: 14, 276: 0}
_IPV4 = b"\x08\x00"
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_UDP = 17

LINK_TYPES = frozenset(_HEADER_BYTES)


def udp_in(link_type: int, frame: bytes) -> tuple[bytes, bytes, bytes, bool] | None:
    """The source, the destination, the payload, and whether all of the payload was captured.

    Source and destination are four bytes of address and two of port.
    """
    start = _HEADER_BYTES.get(link_type)
    if start is None:
        return None
    at = _PROTOCOL_AT.get(link_type)
    if at is not None:
        protocol = frame[at : at + 2]
        while protocol in _VLAN_TAGS:
            protocol = frame[start + 2 : start + 4]
            start += 4
        if protocol != _IPV4:
            return None
    ip = frame[start : start + 20]
    if len(ip) < 20 or not 0x45 <= ip[0] <= 0x4F or ip[9] != _UDP:
        return None
    if ip[6] & 0x1F or ip[7]:  # a later IP fragment has no UDP header
        return None
    start += (ip[0] & 0x0F) * 4
    udp = frame[start : start + 8]
    if len(udp) < 8:
        return None
    end = start + (udp[4] << 8 | udp[5])
    return ip[12:16] + udp[:2], ip[16:20] + udp[2:4], frame[start + 8 : end], end <= len(frame)
