"""A user's protocol in the report, which never runs its file."""

from reports import run_into, runs_in

from qosnet.emulation.view.page import write_report

GREETER = """
from qosnet.protocols import Message, Protocol

class Greeting(Message):
    words: str

class Greeter(Protocol):
    messages = (Greeting,)
    counters = ("heard", "never")

    def neighbour_up(self, port):
        self.switch.send(port, Greeting("hello " * 500))

    def receive(self, port, message):
        self.switch.count("heard")
"""


def test_its_messages_and_counters_are_shown_by_name(tmp_path):
    code = tmp_path / "greeter.py"
    code.write_text(GREETER)
    scenario = {
        "topology": {"links": [["A", "B"], ["B", "C"]]},
        "protocols": {"extra": [{"use": f"{code}:Greeter", "nodes": ["A", "B"]}]},
        "duration": "100ms",
    }
    folder = run_into(tmp_path / "run", scenario)
    for copy in tmp_path.rglob("*.py"):
        copy.write_text("raise SystemExit('the report ran it')")

    (shown,) = runs_in(write_report(folder))
    counted = dict(shown["charts"]["messages"])
    assert (counted["greeting"], counted["fragment"]) == (3, 9)
    assert dict(shown["charts"]["counters"]) == {"heard (greeter)": 2, "never (greeter)": 0}
    assert {each["label"]: each["value"] for each in shown["figures"]}["Messages unknown"] == 1

    # Until a run has its summary, the trace tells.
    (folder / "summary.json").unlink()
    (shown,) = runs_in(write_report(folder))
    del counted["ack"]
    assert dict(shown["charts"]["messages"]) == counted
