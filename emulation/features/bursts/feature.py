"""What bursts add, and their topic of `qosnet show`."""

from qosnet.emulation.core.feature import Feature, Run
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.bursts.actions import Burst, BurstWorkload
from qosnet.emulation.features.bursts.results import BurstResults, exchange_loads
from qosnet.emulation.features.bursts.ways import PathClosing, VirtualPath
from qosnet.protocols.bursts.describe import ROW_TYPES
from qosnet.protocols.core.units import Unit, key_for, unit_of


async def show_bypass(run: Run, only: int | None) -> list[Row]:
    await exchange_loads(run)
    names = [node.name for node in run.topology.nodes]
    return [
        _spelled(node, row, names)
        for node, rows in (await run.ask("bypass", only)).items()
        for row in rows
    ]


def _spelled(node: int, row: Row, names: list[str]) -> Row:
    kind = ROW_TYPES[row["table"]]
    spelled: Row = {"node": names[node], "table": row["table"]}
    for field in kind.__struct_fields__:
        unit, value = unit_of(kind, field), row[field]
        if unit is Unit.NODE:
            value = names[value] if isinstance(value, int) else [names[each] for each in value]
        spelled[key_for(field, unit)] = value
    return spelled


BURSTS = Feature(
    events={"burst": Burst, "virtual_path": VirtualPath, "close_path": PathClosing},
    workloads={"bursts": BurstWorkload},
    trackers=(BurstResults,),
    views={"bypass": show_bypass},
)
