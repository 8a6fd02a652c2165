"""Makes this process's Mininet run on our switches. Call it only inside a sandbox."""

from functools import cached_property, wraps
from typing import Any

from qosnet.emulation.core.errors import EmulationError
from qosnet.topologies.readers.mininet.guard import disarm, do_nothing, graft, replace_function


def install() -> None:
    disarm()  # before anything else imports Mininet
    from mininet import util

    from qosnet.emulation.mn import iperf, links, nodes, prompt
    from qosnet.emulation.mn.workspace import Workspace

    nodes.install()
    links.install()
    prompt.install(*Workspace.current().lab_commands())
    replace_function(util, "waitListening", iperf.wait_listening)
    _change_networks()


def _change_networks() -> None:
    from mininet import cli, net

    from qosnet.emulation.mn.deployment import Deployment
    from qosnet.emulation.mn.iperf import iperf

    def enlisting(add: Any) -> Any:
        @wraps(add)
        def method(self: Any, *arguments: Any, **options: Any) -> Any:
            node = add(self, *arguments, **options)
            node.deployment = self.deployment
            return node

        return method

    def needing_lab(act: Any) -> Any:
        @wraps(act)
        def method(self: Any, *arguments: Any, **options: Any) -> Any:
            self.deployment.start_if_begun()
            return act(self, *arguments, **options)

        return method

    @graft(net.Mininet)
    class Stock:
        deployment = cached_property(Deployment)
        deployment.attrname = "deployment"
        addHost, addSwitch = enlisting(net.Mininet.addHost), enlisting(net.Mininet.addSwitch)
        ping, pingFull = needing_lab(net.Mininet.ping), needing_lab(net.Mininet.pingFull)
        configureControlNetwork = do_nothing

        @property
        def lab(self: Any) -> Any:
            if "lab" in vars(self):  # the script's own attribute of that name
                return vars(self)["lab"]
            self.deployment.start_if_begun()
            if self.deployment.lab is None:
                raise EmulationError("there is a lab only between net.start() and net.stop()")
            return self.deployment.lab

        @lab.setter
        def lab(self, value: object) -> None:
            vars(self)["lab"] = value

        def start(self: Any) -> None:
            waits, self.waitConn = self.waitConn, False
            self.deployment.is_starting = True
            try:
                Stock.start(self)
            finally:
                self.waitConn, self.deployment.is_starting = waits, False
            self.deployment.start_all()

        def stop(self: Any) -> None:
            self.deployment.stop()
            Stock.stop(self)

        def runCpuLimitTest(self, *_: object, **__: object) -> None:
            raise EmulationError("runCpuLimitTest has nothing to measure: there are no CPU limits")

    net.Mininet.iperf = needing_lab(iperf)
    net.MininetWithControlNet.configureControlNetwork = do_nothing

    @graft(cli.CLI)
    class StockPrompt:
        def __init__(self, mininet: Any, *arguments: Any, **options: Any) -> None:
            mininet.deployment.start_if_begun()
            StockPrompt.__init__(self, mininet, *arguments, **options)
