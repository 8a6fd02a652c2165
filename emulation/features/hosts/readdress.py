"""The `readdress` event: a host changes its address."""

from typing import Self

from qosnet.emulation.core.addresses import check_host_ip, with_prefix, without_prefix
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.feature import Action, Run
from qosnet.emulation.core.parsing import ParseContext
from qosnet.topologies.kinds import parse_ip
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted


class Readdress(Action, frozen=True):
    """`ip` is given to the host and advertised. `ips` are only advertised: a program set them."""

    host: int
    links: tuple[int, ...]
    ips: tuple[str, ...]
    own: str | None

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields, topology = (
            value.fields("node", "ip", "ips", "link", required=["node"]),
            context.topology,
        )
        host = context.node(fields["node"])
        name = quoted(topology.nodes[host].name)
        if not topology.nodes[host].is_host:
            raise fields["node"].error(f"only a host can change its address, and {name} is none")
        if ("ip" in fields) == ("ips" in fields):
            raise value.error("give either ip: ADDRESS or ips: [ADDRESS, ...]")
        links = [index for index, link in enumerate(topology.links) if host in (link.a, link.b)]
        if "link" in fields:
            if "ip" in fields or fields["link"].integer(0) not in links:
                raise fields["link"].error(f"goes with `ips`, and is a link of {name}: {links}")
            links = [fields["link"].integer(0)]

        def read(text: str) -> str:
            check_host_ip(topology, host, ip := parse_ip(text))
            return with_prefix(ip)

        given = [fields["ip"]] if "ip" in fields else fields["ips"].items()
        ips = tuple(each.parse(read) for each in given)
        return cls(host, tuple(links), ips, ips[0] if "ip" in fields else None)

    async def play(self, run: Run, time: int) -> None:
        nodes = run.topology.nodes
        name = nodes[self.host].name
        for other in run.topology.hosts() if self.own else ():
            address = run.backend.address(other)
            if other != self.host and address == without_prefix(self.ips[0]):
                raise EmulationError(f"{name} cannot take {address}, which {nodes[other].name} has")
        run.backend.check_ready()
        run.disturb("readdress", f"host {name}")
        await run.backend.readdress(self.host, dict.fromkeys(self.links, self.ips), self.own)
        run.note("readdress", node=name, ips=list(self.ips))
