"""The garbage collector's pace in qosnet's own processes."""

import gc

_NEW_OBJECTS_A_COLLECTION = 20_000


def collect_seldom() -> None:
    """At Python's own pace, a fifth of the time that loading code takes goes on collections."""
    gc.set_threshold(_NEW_OBJECTS_A_COLLECTION)
