"""What DiffServ adds."""

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.features.diffserv.actions import Mark, Share, Unmark
from qosnet.emulation.features.diffserv.marks import Marks
from qosnet.emulation.features.diffserv.views import show_classes, show_marks

DIFFSERV = Feature(
    events={"mark": Mark, "unmark": Unmark, "share": Share},
    trackers=(Marks,),
    views={"marks": show_marks, "classes": show_classes},
)
