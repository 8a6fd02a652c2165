import io
import os
import random

from traces import LINE, ZERO, decoder_of, hellos, needs_tshark, trace_of, tshark

from qosnet.emulation.trace.pcapng import TraceWriter
from qosnet.emulation.trace.reader import Capture


@needs_tshark
def test_tshark_finds_links_names_times_and_good_checksums(tmp_path):
    rng = random.Random(1)
    payloads = [rng.randbytes(size) for size in range(1, 200)] + [b"\xff" * 1400, bytes(9)]
    path = tmp_path / "trace.pcapng"
    path.write_bytes(trace_of([(1, 2, payload) for payload in payloads]))
    fields = ["frame.interface_name", "ip.src_host", "ip.dst_host", "ip.checksum.status"]
    fields += ["udp.checksum.status", "frame.time_epoch", "udp.payload"]
    checks = ["-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"]
    lines = tshark(path, "-Nn", *checks, "-Tfields", *(f"-e{field}" for field in fields))
    assert [line.split("\t") for line in lines.splitlines()] == [
        ["link1", "</script>", "Köln", "1", "1", f"{5 + index / 1000:.9f}", payload.hex()]
        for index, payload in enumerate(payloads)
    ]


def test_a_file_holds_only_whole_blocks_at_any_moment():
    file = io.BytesIO()
    writer = TraceWriter(file, LINE)
    sizes = set()
    for time in range(1000):
        writer.datagram(time, 0, 0, bytes(333))
        sizes.add(file.tell())
    assert len(sizes) > 3
    for size in sizes:
        capture = Capture(io.BytesIO(file.getvalue()[:size]), "trace")
        list(capture)
        assert not capture.cut_short


def test_a_pipe_carries_time_0_when_it_is_known_from_the_start():
    read_end, write_end = os.pipe()
    with open(write_end, "wb", buffering=0) as pipe:
        writer = TraceWriter(pipe, LINE, zero_ns=ZERO, clock_offset_ns=10**18)
        writer.datagram(ZERO - 7, *hellos()[0])
        writer.set_zero(ZERO)
    with open(read_end, "rb") as pipe:
        (passage,) = decoder_of(pipe.read()).passages()
    assert passage.time_ns == -7
