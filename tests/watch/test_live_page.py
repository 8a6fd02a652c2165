"""`qosnet watch` and `qosnet log` on a lab, with real clicks in Chromium."""

import http.client
import json
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest
from browser import CHROMIUM, DRIVER, Page, start_browser
from labs import user_in
from real_backends import PATIENCE_S, wait_for
from reports import HOSTILE

# The short way from A to C is by B, on links 0 and 1. Link 4 is parallel to link 3.
LINKS = [["A", "B"], ["B", "C"], ["A", HOSTILE], [HOSTILE, "D"], [HOSTILE, "D"], ["D", "C"]]


class Watched:
    def __init__(self, user, address):
        self.user, self.address = user, address
        self.host, self.token = urlsplit(address).netloc, address.rpartition("=")[2]

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection(self.host, timeout=PATIENCE_S)
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        return response.status, response.read().decode()

    def act(self, **action):
        bearer = f"Bearer {self.token}"
        return self.request("POST", "/action", json.dumps(action), Authorization=bearer)

    def faults(self):
        return {row["id"]: row["fault"] for row in self.user.json("show", "links") if row["fault"]}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with user_in(tmp_path_factory.mktemp("watched")) as user:
        topology = {"defaults": {"capacity": "10Mbps", "delay": "1ms"}, "links": LINKS}
        (user.folder / "net.yaml").write_text(json.dumps({"topology": topology}))
        user.run("up", "net.yaml", "--backend", "loopback", "--out", "run")
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with user.start("watch", **options) as watch, user.start("log", "-f", **options) as log:
            try:
                yield Watched(user, watch.stdout.readline().strip())
            finally:
                user.run("down")
            assert "the lab has gone down" in watch.communicate(timeout=PATIENCE_S)[1]
            followed = log.communicate(timeout=PATIENCE_S)[0].splitlines()
        assert (watch.returncode, log.returncode) == (0, 0)
        assert set(followed) <= set(user.run("log", "run").stdout.splitlines())
        assert "Converged" in followed[0]


@pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="no chromium and chromedriver")
def test_clicks_place_a_call_and_fail_its_link_and_the_call_moves(lab, tmp_path):
    pytest.importorskip("selenium", reason="selenium is not installed")
    with start_browser(tmp_path) as browser:
        page = Page(browser, tmp_path)
        browser.get(lab.address)
        page.wait(lambda: "Converged" in page.text(".entries"))

        def call(rate):
            page.one("#mode-call").click()
            page.one("#rate").clear()
            page.one("#rate").send_keys(rate)
            page.point_at("[data-node='0'] .switch")
            page.point_at("[data-node='2'] .switch")

        call("6Mbps")
        page.wait(lambda: "connected on A → B → C" in page.text(".answer"))
        page.wait(lambda: len(page.all(".map .load-3")) == 2 and page.all(".map .rider"))
        call("11Mbps")
        page.wait(lambda: "Needs 11 Mbps; the widest route has 10 Mbps" in page.text(".answer"))
        call("fast")
        page.wait(lambda: "fast" in page.text(".answer .bad"))

        page.one("#mode-fail").click()
        page.point_at("[data-link='1'] .reach")
        page.wait(lambda: page.text(".status") == "1 call in progress · 1 link down")
        page.wait(lambda: f"restored on A → {HOSTILE} → D → C" in page.text(".entries"))
        assert "is cut off. Link B–C failed. Its source tried again." in page.text(".entries")
        assert len(page.all(".map .load-3")) == 3 and not page.all("img")
        assert lab.faults() == {1: "cut"}

        page.point_at("[data-link='1'] .reach")
        page.wait(lambda: not page.all(".map .cross"))
        page.point_at("[data-node='1'] .switch")
        page.wait(lambda: "1 switch down" in page.text(".status"))
        page.one("#restore-all").click()
        page.wait(lambda: "down" not in page.text(".status"))

        page.press("ESCAPE")
        page.one("#tab-links").click()
        page.one("[data-id='D–C']").click()
        page.one(".riding .entry").click()
        page.one("#release").click()
        page.wait(lambda: "Released" in page.text(".story") and not page.all(".map .load-3"))
        assert [line for line in browser.get_log("browser") if "400" not in line["message"]] == []


@pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="no chromium and chromedriver")
def test_a_busy_log_holds_still_when_scrolled_and_keeps_its_trouble(lab, tmp_path):
    pytest.importorskip("selenium", reason="selenium is not installed")

    def place(rate="1kbps"):
        return json.loads(lab.act(do="call", source="D", destination="A", rate=rate)[1])["id"]

    with start_browser(tmp_path) as browser:
        page = Page(browser, tmp_path)
        browser.get(lab.address)
        refused, kept = place("77Mbps"), place()
        page.wait(lambda: f"{kept} is connected" in page.text(".entries"))
        dot = page.one(f"[data-call='{kept}']")
        for _ in range(25):
            lab.act(do="release", id=(last := place()))
        page.wait(lambda: f"{last} is released" in page.text(".entries"))
        assert len(page.all(".entry")) == 40 and "77 Mbps" not in page.text(".entries")
        assert dot == page.one(f"[data-call='{kept}']")

        browser.execute_script("document.querySelector('.entries').scrollTop = 200")
        page.wait(lambda: "77 Mbps" in page.text(".entries"))
        lab.act(do="release", id=kept)
        page.wait(lambda: not page.all(f"[data-call='{kept}']"))
        assert f"{last} is released" in page.texts(".entry")[0]

        page.click(".controls option", "Without routine")
        page.wait(lambda: f"Call {refused}, D → A, is rejected" in page.texts(".entry")[0])
        page.click(".controls option", "All events")
        page.wait(lambda: f"{kept} is released" in page.texts(".entry")[0])


def test_a_request_without_the_token_or_from_elsewhere_is_refused(lab):
    bearer, fail = f"Bearer {lab.token}", '{"do": "fail", "link": 0}'
    assert lab.request("GET", f"/?token={lab.token}")[0] == 200
    assert (
        lab.request("GET", "/moment", Authorization=bearer, Origin=f"http://{lab.host}")[0] == 200
    )
    refused = [
        lab.request("GET", "/"),
        lab.request("GET", "/?token=%C3%A9"),
        lab.request("GET", "/moment"),
        lab.request("GET", f"/?token={lab.token}", Host=f"example.test:{lab.host.split(':')[1]}"),
        lab.request("POST", "/action", fail),
        lab.request("POST", f"/action?token={lab.token}", fail),
        lab.request("POST", "/action", fail, Authorization=bearer[:-1]),
        lab.request("POST", "/action", fail, Authorization=bearer, Origin="http://example.test"),
        lab.request("POST", "/action", fail, Authorization=bearer, Origin="null"),
        lab.request("POST", "/action", fail, Authorization=bearer, Sec_Fetch_Site="same-site"),
        lab.request("OPTIONS", "/action", Origin="http://example.test"),
    ]
    assert [status for status, _ in refused] == [403] * len(refused)
    assert not any(lab.token in text for _, text in refused) and lab.faults() == {}


def test_bad_actions_are_named_and_parallel_links_are_told_apart(lab):
    assert lab.act(do="command", node="A")[0] == lab.act(do="fail")[0] == 400
    assert lab.act(do="fail", link=99) == (400, "no link has the id 99")
    status, text = lab.act(do="send", source="A", destination="C")
    assert status == 409 and "needs the mininet backend" in text
    assert lab.act(do="fail", link=4)[0] == 200 and lab.faults() == {4: "cut"}
    assert lab.act(do="restore")[0] == 200


def test_a_page_or_a_log_that_stalls_holds_nothing_up(lab):
    name, port = lab.host.split(":")
    with (
        socket.create_connection((name, int(port))) as page,
        lab.user.start("log", "--follow", "--json", stdout=subprocess.PIPE, text=True) as log,
    ):
        page.sendall(b"GET /moment HTTP/1.1\r\nHost: ")
        assert json.loads(log.stdout.readline())["kind"] == "note"
        log.send_signal(signal.SIGSTOP)
        try:
            status, row = lab.act(do="call", source="B", destination="A", rate="1Mbps")
        finally:
            log.send_signal(signal.SIGCONT)
        assert status == 200 and json.loads(row)["outcome"] == "accepted"
        wait_for(lambda: json.loads(log.stdout.readline())["call"] == json.loads(row)["id"])
        log.send_signal(signal.SIGINT)
        assert log.wait(PATIENCE_S) == 0
