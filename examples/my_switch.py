"""A switch from the wire-format page alone. It routes by fewest hops, and takes no calls."""

import contextlib, json, os, select, socket, subprocess, time  # noqa: E401, I001
from msgpack import packb, unpackb

ME, NAME, BOOT = int(os.environ["QOSNET_ID"]), os.environ["QOSNET_NAME"], time.time_ns()
FIRST = int.from_bytes(socket.inet_aton(ADDRESS := os.environ["QOSNET_ADDRESS"])) - ME


class Port(socket.socket):
    def __init__(self, link):
        super().__init__(socket.AF_INET, socket.SOCK_DGRAM)
        self.bind((link["address"], 47474))
        self.link, self.via = link["link"], link["peer"]
        self.figures = [link["capacity_bps"], 0, link["delay_ns"]]  # nothing is free for calls
        self.reset()

    def reset(self):
        self.epoch, self.echo, self.peer, self.heard = time.time_ns(), 0, None, time.monotonic()
        self.ack, self.seq, self.unacked, self.pieces = 0, 0, [], b""

    def say(self, seq, *messages):
        head = {"v": 1, "node": ME, "epoch": self.epoch, "echo": self.echo, "ack": self.ack}
        with contextlib.suppress(OSError):  # the link may be down
            self.sendto(packb(head | {"seq": seq, "messages": messages}), (self.via, 47474))

    def post(self, message):  # by the reliable channel, in fragments
        for at in range(0, size := len(data := packb(message)), 1200):
            part = {"type": "fragment", "data": data[at : at + 1200], "last": at + 1200 >= size}
            self.seq += 1
            self.unacked.append((self.seq, part if size > 1200 else message))
            self.say(*self.unacked[-1])

    def take(self):  # yields the channel's next messages
        got = {"echo": 0, "seq": 0, "ack": 0, "messages": []} | unpackb(self.recv(1400))
        if got["epoch"] > self.echo and any(m["type"] == "hello" for m in got["messages"]):
            if self.peer is not None:
                self.reset()
            self.echo = got["epoch"]
            self.say(0, {"type": "hello", "name": NAME})
        if (got["epoch"], got["echo"]) != (self.echo, self.epoch):
            return
        if self.peer is None:  # an empty digest asks for all that it has, and we send all of ours
            for message in ({"type": "digest", "entries": []}, *ads.values()):
                self.post(message)
        self.peer, self.heard = got["node"], time.monotonic()
        self.unacked = [segment for segment in self.unacked if segment[0] > got["ack"]]
        self.ack += (is_next := got["seq"] == self.ack + 1)
        if got["seq"]:
            self.say(0)
        for message in got["messages"] if is_next else ():
            self.pieces += message["data"] if message["type"] == "fragment" else packb(message)
            if message["type"] != "fragment" or message.get("last"):
                whole, self.pieces = unpackb(self.pieces), b""
                yield whole


def flood(ad):
    held = ads.get(ad["origin"])
    if held is None or (ad["boot"], ad["sequence"]) > (held["boot"], held["sequence"]):
        ads[ad["origin"]] = ad
        for port in (port for port in ports if port.peer is not None):
            port.post(ad)


def routes():  # breadth first, over the links that both ends advertise, and those to hosts
    listed = {(origin, row[0]) for origin, ad in ads.items() for row in ad["links"]}
    queue, found = [(ME, None)], {FIRST + ME: None}
    for node, via in queue:
        for link, _, peer, *rest in ads[node]["links"]:
            found = dict.fromkeys(rest[6] if rest[6:] else (), via) | found
            if (peer, link) in listed and FIRST + peer not in found:
                found[FIRST + peer] = via or next(p.via for p in ports if p.link == link)
                queue.append((peer, found[FIRST + peer]))
    return [f"{socket.inet_ntoa(ip.to_bytes(4))} via {via}" for ip, via in found.items() if via]


ports, ads = [Port(link) for link in json.loads(os.environ["QOSNET_LINKS"])], {}
tick, number, advertised, installed = 0, 0, None, None
while True:
    for port in ports if tick != (tick := int(4 * time.monotonic())) else ():
        if port.echo and time.monotonic() - port.heard > 4:
            port.reset()
        for segment in [(0, {"type": "hello", "name": NAME}), *port.unacked[:32]]:
            port.say(*segment)
    links = [[p.link, ME, p.peer, 0, *p.figures] for p in ports if p.peer is not None]
    if advertised != (advertised := (links, tick // 1000)):  # at each change, and every 250 s
        version = {"boot": BOOT, "sequence": (number := number + 1), "revision": number}
        flood(dict(version, type="advertisement", origin=ME, kind="switch", name=NAME, links=links))
    if installed != (installed := (routes(), [port.epoch for port in ports])):
        lines = ["flush proto 99", *(f"add {route} src {ADDRESS} proto 99" for route in routes())]
        subprocess.run(
            ["ip", "-force", "-batch", "-"], input="route " + "\nroute ".join(lines), text=True
        )
    for port in select.select(ports, [], [], 0.1)[0]:
        for message in (m for m in port.take() if m["type"] == "advertisement"):
            flood(message)
