"""Worst-case delays of the traffic classes, for `qosnet bounds` and for the flows of a run."""
