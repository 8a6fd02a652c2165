import gzip
import io
import json
import os
import random
import struct
import subprocess
import tracemalloc
from collections import Counter
from pathlib import Path

import pytest
from traces import (
    NAMES,
    datagram,
    decoder_of,
    every_message,
    hellos,
    in_fragments,
    needs_tshark,
    trace_of,
)

from qosnet.emulation.trace import channel
from qosnet.emulation.trace.decoding import Decoder
from qosnet.emulation.trace.describing import brief, record
from qosnet.emulation.trace.ladder import ladder
from qosnet.emulation.trace.reader import Capture, open_capture
from qosnet.emulation.trace.selection import passages_about
from qosnet.protocols.calls.messages import Release
from qosnet.protocols.link.messages import Fragment
from qosnet.protocols.linkstate.messages import Digest
from qosnet.topologies.text.errors import InputError

TRAFFIC = [*hellos(), *((0, 0, datagram(0, m, seq=n)) for n, m in enumerate(every_message(), 1))]
TRACE = trace_of(TRAFFIC)
# Link type -> what stands before the IP header.
LINK_HEADERS = {
    0: struct.pack("<I", 2),
    1: bytes(12) + b"\x81\x00\x00\x07\x08\x00",
    101: b"",
    113: bytes(14) + b"\x08\x00",
    276: b"\x08\x00" + bytes(18),
}


def as_pcap(link_type, order="<", change=lambda packet: packet, snapshot=9999):
    data = struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snapshot, link_type)
    for time, _, frame in Capture(io.BytesIO(TRACE), "trace"):
        frame = LINK_HEADERS[link_type] + change(frame[14:])
        sizes = len(frame[:snapshot]), len(frame)
        data += struct.pack(order + "IIII", *divmod(time // 1000, 10**6), *sizes) + frame[:snapshot]
    return data


def contents(data):
    return [(p.time_ns, p.link, p.sender, p.message) for p in decoder_of(data).passages()]


def test_what_was_written_is_read():
    passages = list(decoder_of(TRACE).passages())
    assert [p.message for p in passages[6:]] == every_message()
    assert [(p.frame, p.time_ns, p.link, p.sender, p.receiver) for p in passages[2:4]] == [
        (3, 2_000_000, 1, 1, 2),
        (4, 3_000_000, 1, 2, 1),
    ]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("link_type", LINK_HEADERS)
def test_pcap_with_each_of_tcpdumps_link_types(link_type, order):
    assert contents(as_pcap(link_type, order)) == contents(TRACE)


@needs_tshark
@pytest.mark.parametrize("kind", ["pcap", "nsecpcap", "pcapng"])
def test_files_that_wireshark_wrote(tmp_path, kind):
    (tmp_path / "in").write_bytes(as_pcap(113))
    subprocess.run(["editcap", "-F", kind, "in", "out"], cwd=tmp_path, check=True)
    assert contents((tmp_path / "out").read_bytes()) == contents(TRACE)


def test_on_loopback_ports_the_names_and_receivers_are_learnt():
    def on_loopback(packet):
        ports = struct.pack("!HH", 5000 + packet[15], 5000 + packet[19])
        return packet[:12] + b"\x7f\0\0\1" * 2 + ports + packet[24:]

    decoder = decoder_of(as_pcap(0, change=on_loopback))
    sixth = next(p for p in decoder.passages() if p.frame == 6)
    assert (sixth.link, decoder.name(sixth.sender), decoder.name(sixth.receiver)) == (
        None,
        NAMES[3],
        NAMES[2],
    )


def test_a_trace_of_the_first_release_holds_what_its_switches_counted():
    folder = Path(__file__).parents[1] / "conductor" / "format-1"
    passages = decoder_of((folder / "trace.pcapng").read_bytes()).passages()
    counted = json.loads((folder / "summary.json").read_text())["messages"]["by_type"]
    assert Counter(passage.type for passage in passages) == counted


def test_gzip_and_joined_files(tmp_path):
    (tmp_path / "t.gz").write_bytes(gzip.compress(TRACE + TRACE))
    with open_capture(tmp_path / "t.gz") as capture:
        assert len(list(capture)) == 2 * len(TRAFFIC)


def test_a_short_snapshot_length_is_named_as_the_cause():
    problems = {p.problem for p in decoder_of(as_pcap(101, snapshot=40)).passages()}
    assert problems == {"cut off by the capture's snapshot length"}


@pytest.mark.parametrize("data", [TRACE, as_pcap(1)], ids=["pcapng", "pcap"])
def test_a_file_cut_anywhere_gives_the_messages_before_the_cut(data):
    whole, count = contents(data), 0
    for size in [*range(4, len(data), 13), len(data) - 1]:
        found = contents(data[:size])
        assert found == whole[: len(found)] and len(found) >= count
        count = len(found)
    assert count == len(whole) - 1


def test_fragments_in_any_order_with_repeats_give_each_message_once():
    rng = random.Random(3)
    digests = [Digest(tuple((0, n, n, k) for n in range(150))) for k in range(3)]
    pieces = [piece for digest in digests for piece in in_fragments(digest, 300)]
    for _ in range(60):
        segments = [pieces[n : n + 2] for n in range(0, len(pieces), 2)]
        numbered = list(enumerate(segments, rng.randrange(1, 5000))) * 2
        rng.shuffle(numbered)
        trace = trace_of([(0, 0, datagram(0, *held, seq=seq)) for seq, held in numbered])
        passages = list(decoder_of(trace).passages())
        found = [p.message for p in passages if p.type == "digest"]
        assert sorted(found, key=lambda digest: digest.entries) == digests
        assert sum(p.repeat for p in passages) == len(pieces)


def test_a_new_epoch_starts_its_numbers_again():
    release = Release(1, "c", "normal")
    trace = trace_of([(0, 0, datagram(0, release, seq=1, epoch=e)) for e in (1, 1, 2)])
    assert [p.repeat for p in decoder_of(trace).passages()] == [False, True, False]


@pytest.mark.parametrize("call", ["c1", "é" * 20, "x" * 300])
def test_the_quick_search_for_a_call_finds_what_decoding_everything_finds(call):
    rng = random.Random(5)
    releases = [datagram(0, Release(1, name, "normal")) for name in (call, call + "0", call[:-1])]
    payloads = rng.choices([*releases, hellos()[0][2]], weights=(1, 1, 1, 6), k=4000)
    trace = trace_of((0, 0, payload) for payload in payloads)
    everything = decoder_of(trace).passages()
    wanted = [p for p in everything if p.type == "release" and p.message.call == call]
    assert len(wanted) > 300
    found = list(passages_about(decoder_of(trace), [call]))
    assert [p for p in found if getattr(p.message, "call", None) == call] == wanted
    assert len(found) < 1.1 * len(wanted)


def test_memory_does_not_follow_the_length_of_the_file(monkeypatch):
    monkeypatch.setattr(channel, "_MAX_PIECES", 500)

    def peak(count):
        endless = (datagram(0, Fragment(b"x" * 50), seq=2 * n + 1) for n in range(count))
        decoder = decoder_of(trace_of((0, 0, payload) for payload in endless))
        tracemalloc.start()
        assert sum(1 for _ in decoder.passages()) == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(6000) < 1.2 * peak(2000)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, other = rng.randrange(len(data)), rng.randrange(len(data))
        size = rng.choice([1, 1, 1, 2, 4])
        noise = [rng.randbytes(size), b"\xff" * size, bytes(size), data[other : other + size]]
        data[at : at + (size if rng.random() < 0.9 else rng.randrange(40))] = rng.choice(noise)
    return bytes(data)


def test_a_mutated_file_is_read_or_refused(tmp_path):
    """QOSNET_FUZZ_ROUNDS sets a longer run."""
    rng = random.Random(4)
    seeds = [TRACE, as_pcap(1), as_pcap(276, ">"), gzip.compress(TRACE, mtime=0)]
    outcomes = set()
    for _ in range(int(os.environ.get("QOSNET_FUZZ_ROUNDS", 400))):
        (tmp_path / "trace").write_bytes(mutated(rng.choice(seeds), rng))
        try:
            with open_capture(tmp_path / "trace") as capture:
                decoder = Decoder(capture)
                passages = list(decoder.passages())
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("cut" if capture.cut_short else "read")
        for passage in passages:
            assert record(passage, decoder.name)["type"] == passage.type
            assert isinstance(brief(passage, decoder.name), str)
        if passages:
            assert all(line.isprintable() for line, _ in ladder(passages, decoder.name, 100))
    assert outcomes == {"refused", "cut", "read"}
