from typing import Annotated

import pytest
from msgspec import Struct, ValidationError, msgpack

from qosnet.protocols.core.records import Natural, NonZero, Unsigned
from qosnet.protocols.core.units import Duration, GroupPath, NodeId, Rate, Time, Unit, unit_of


class Hop(Struct):
    wait: "Duration"


class Sample(Struct):
    rate: NonZero[Rate]
    at: Unsigned[Time] | None = None
    pairs: tuple[tuple[NodeId, NodeId], ...] = ()
    group: GroupPath = ()
    hops: list[Hop] | None = None
    mixed: tuple[NodeId, int] = (0, 0)
    delay: Natural = 0
    noted: Annotated[Rate, "a remark"] = 0


def test_a_fields_unit_comes_from_its_type_and_never_from_its_name():
    units = {field: unit_of(Sample, field) for field in (*Sample.__struct_fields__, "hops.wait")}
    assert units == {
        "rate": Unit.RATE,
        "at": Unit.TIME,
        "pairs": Unit.NODE,
        "group": Unit.GROUP,
        "hops": None,
        "mixed": None,
        "delay": None,
        "noted": Unit.RATE,
        "hops.wait": Unit.DURATION,
    }


@pytest.mark.parametrize("fields", [{"rate": 0}, {"rate": 2**60}, {"rate": 1, "at": -1}])
def test_bounds_hold_around_a_unit(fields):
    assert msgpack.decode(msgpack.encode({"rate": 1, "at": 0}), type=Sample) == Sample(1, 0)
    with pytest.raises(ValidationError):
        msgpack.decode(msgpack.encode(fields), type=Sample)
