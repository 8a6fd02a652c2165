"""The topics `marks` and `classes` of `qosnet show`."""

from msgspec.structs import asdict

from qosnet.emulation.core.feature import Run, need_ip
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.diffserv.marks import Marks


async def show_marks(run: Run, node: int | None) -> list[Row]:
    marks = run.tracker(Marks)
    await marks.count()
    return [
        dict(marks.rows[name]) for name, each in marks.in_force.items() if node in (None, each.node)
    ]


async def show_classes(run: Run, node: int | None) -> list[Row]:
    """As the kernels hold them."""
    need_ip("`show classes`", type(run.backend))
    nodes, links = run.topology.nodes, run.topology.links
    return [
        {
            "node": nodes[sender].name,
            "link": port,
            "neighbor": nodes[links[port].a + links[port].b - sender].name,
            "class": service.name,
            **{key: value for key, value in asdict(service).items() if key != "name"},
        }
        for sender, port, service in await run.backend.read_classes(node)
    ]
