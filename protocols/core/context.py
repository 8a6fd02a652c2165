"""What the protocols of one switch share."""

from collections import Counter
from collections.abc import Callable

from qosnet.protocols.core.admission import AdmissionRequest
from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.events import TablesChanged, TablesInUse
from qosnet.protocols.core.forwarding import Forwarding
from qosnet.protocols.core.outcomes import CallOutcome
from qosnet.protocols.core.records import Event
from qosnet.protocols.core.timers import Timers


class Context:
    """The configuration, the time of the input in hand, the timers, tables and events."""

    is_proxy = False  # it stands for a host

    def __init__(self, config: SwitchConfig) -> None:
        self.config = config
        self.node = config.node
        self.settings = config.settings
        self.ports = {port.port: port for port in config.ports}
        self.access_ports = frozenset(host.ports[0].port for host in config.hosts)
        self.hosts: dict[int, SwitchConfig] = {}  # by port, those whose link is up
        self.now = 0
        self.machine_lag = 0  # how late an overloaded machine may make any switch
        self.may_retry = True  # what is refused, after a back-off; not once the run is ending
        self.timers = Timers()
        self.events: list[Event] = []
        self.forwarding = Forwarding(self._report_tables)
        self.activity = 0  # grows with each piece of routing work
        self.counters: Counter[str] = Counter()  # by PROTOCOL.COUNTER
        self.admission: list[Callable[[AdmissionRequest], bool]] = []  # all must agree
        self.call_watchers: list[Callable[[CallOutcome], None]] = []

    def emit(self, event: Event) -> None:
        self.events.append(event)

    def _report_tables(self) -> None:
        table = self.forwarding.tables.best_effort
        self.activity += 1
        self.emit(TablesChanged(self.now, self.node, len(table.nodes) + len(table.groups)))
        self.emit(TablesInUse(self.now, self.node, self.forwarding.tables))
