"""The page in Chromium, with real clicks. One browser serves all of it, as it is slow to start."""

from itertools import pairwise
from xml.etree import ElementTree

import pytest
from browser import CHROMIUM, DRIVER, Page, start_browser
from reports import HOSTILE, SCENARIO, run_into

from qosnet.emulation.view.page import write_comparison, write_report

pytest.importorskip("selenium", reason="selenium is not installed")
pytestmark = pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="no chromium and chromedriver")


@pytest.fixture(scope="module")
def browsing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    with start_browser(folder) as browser:
        yield Page(browser, folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_into(tmp_path_factory.mktemp("run"))


@pytest.fixture
def page(browsing, folder):
    browsing.open(folder / "report.html")
    yield browsing
    assert browsing.browser.get_log("browser") == []


def test_the_top_says_what_was_run_and_names_stay_text(page):
    assert page.text(".verdict") == "✓ Passed"
    assert "6 switches" in page.texts(".facts li")
    assert "Calls accepted50.0%1 of 2 offered" in page.texts(".figures li")
    assert page.text("header > p") == SCENARIO["description"]
    assert f"{HOSTILE} → E" in page.texts(".entry .ends")
    assert sorted(page.texts("text.group")) == ["<!--east", "west"]
    assert not page.all("img") and len(page.all("script")) == 2
    assert {"Call acceptance", "Setup time", "Messages", "Convergence"} <= set(page.texts("h2"))
    assert page.browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_the_legend_names_hosts_only_where_there_are_some(page, tmp_path):
    assert "host" not in page.texts(".legend span")
    page.open(run_into(tmp_path, {"topology": "fattree:2,hosts=true"}) / "report.html")
    assert "host" in page.texts(".legend span") and len(page.all(".map rect.host")) == 2


def test_the_slider_and_the_play_button_move_loads_failures_and_leaders(page):
    page.click_slider(0.05)
    assert not page.all(".map .cross, .map .rider") and len(page.all(".map .load-5")) == 1
    assert len(page.all(".map .leader:not(.higher)")) == 2
    page.click_slider(0.3)
    assert page.text(".status") == "1 call in progress"
    assert len(page.all(".map .load-2")) == 3 and len(page.all(".map .rider")) == 1
    page.click_slider(0.8)
    assert page.text(".status").endswith("1 link down · 1 switch down")
    assert len(page.all(".map .broken")) == 3

    page.one(".play").click()
    page.wait(lambda: page.time > 3.6)
    assert "link down" not in page.text(".status")
    page.wait(lambda: page.one(".play").get_attribute("aria-label") == "Play")

    page.one("#tab-events").click()
    page.click(".entry", "Link C–D fails")
    assert page.time == 2 and len(page.all(".map .cross")) == 1


def test_a_call_shows_its_attempts_its_ladder_and_why(page):
    page.one("[data-id=c1]").click()
    story = page.text(".story")
    assert (
        "B cranked back. Needs 30 Mbps; B → D has 5 Mbps free." in story
        and "Blocked at B–D" in story
    )
    assert "A → C → D → E" in story and "Cut off at 2.000 s" in story
    assert "A → B → D → E" in story
    page.click(".story button", "Attempt 1")
    assert page.time == 0.5
    drawn = [len(page.all(f".map .{kind}")) for kind in ("way.taken", "way.abandoned", "blocked")]
    assert drawn == [3, 1, 1]
    assert page.texts(".ladder td > b")[:3] == ["SETUP", "RELEASE", "SETUP"]
    assert page.texts(".ladder tbody tr:first-child .transit b") == ["west", "B"]
    quota, spent = page.texts(".ladder tbody tr:first-child .level:first-child .amount")
    assert (quota, spent) == ("40 ms", "0 s")

    page.browser.refresh()
    assert page.text(".story h3") == "c1: A → E"
    page.click("option", "Rejected")
    assert page.texts(".entry .id") == ["huge"]
    page.one("[data-id=huge]").click()
    assert "Rejected by its source, with no SETUP sent. Needs 1 Gbps; the widest" in page.text(
        ".story"
    )
    page.one("[type=search]").send_keys("nothing")
    assert page.text(".entries") == "None matches."


def test_a_burst_shows_its_deflection(page):
    page.one("#tab-bursts").click()
    page.one("[data-id=b1]").click()
    assert "Planned: B → C" in page.text(".story") and "Carried: B → D → C" in page.text(".story")
    assert [len(page.all(f".map .way.{kind}")) for kind in ("taken", "other")] == [2, 1]
    assert page.texts(".ladder td > b")[0] == "BURST_RESERVE"


def test_a_switch_that_is_clicked_shows_the_trees_to_it(page):
    page.click(".switch", "E in")
    assert page.one("[aria-selected=true]").text == "Trees"
    assert page.texts("text.strong") == ["E"]
    assert [len(page.all(f".map .way.{kind}")) for kind in ("premium", "best-effort")] == [4, 4]
    page.click("option", "Premium")
    assert not page.all(".map .way.best-effort")


def test_zooming_and_saving_the_map(page):
    def spread():
        places = [float(switch.get_attribute("cx")) for switch in page.all(".switch")]
        return max(places) - min(places)

    before = spread()
    page.one("[title='Zoom in']").click()
    assert spread() == pytest.approx(1.6 * before)
    page.one("[title='Save as SVG']").click()
    (saved,) = page.wait(lambda: [f for f in page.downloads.glob("*.svg") if f.stat().st_size])
    circles = ElementTree.parse(saved).findall(".//{*}circle[@class='switch']")
    assert len(circles) == 6 and circles[0].get("stroke").startswith("rgb")


def luminance(colour):
    channels = [int(part) / 255 for part in colour[colour.index("(") + 1 : -1].split(",")[:3]]
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def test_both_themes_are_readable_and_loads_are_ordered_by_lightness_alone(page):
    def contrast(selector, key):
        colour = luminance(page.one(selector).value_of_css_property(key))
        return (max(colour, backgrounds[-1]) + 0.05) / (min(colour, backgrounds[-1]) + 0.05)

    backgrounds = []
    for _ in range(2):
        backgrounds.append(luminance(page.one(".card").value_of_css_property("background-color")))
        assert all(contrast(text, "color") >= 4.5 for text in ("h1", ".soft", ".good", ".bad"))
        loads = [contrast(f".legend .load-{step}", "stroke") for step in range(1, 6)]
        assert all(b > 1.3 * a for a, b in pairwise(loads))
        page.one("#theme").click()
    assert min(backgrounds) < 0.05 and max(backgrounds) > 0.9


def test_two_runs_side_by_side(page, folder, tmp_path):
    other = run_into(tmp_path / "timid", **{"protocols.max_crankbacks": 0})
    page.open(write_comparison([folder, other], tmp_path / "both.html"))
    assert page.texts("#differences tbody tr")[0] == "protocols.max_crankbacks320"
    assert "✕ Failed" in page.texts(".verdict")
    assert "Calls accepted50.0%0%−50.0 points" in page.texts("#figures tr")
    page.click("option", "Outcomes differ")
    page.one("[data-id=c1]").click()
    assert [bool(page.all(f".map:nth-child({n}) .way.taken")) for n in (1, 2)] == [True, False]
    assert len(page.all(".ladder")) == 2


def test_a_bare_topology_and_a_run_that_never_started(page, tmp_path):
    bare = run_into(tmp_path, {"topology": "ring:3"})
    page.open(bare / "report.html", "#trees=n1")
    assert len(page.all(".map .way.premium")) == 2
    for path in bare.iterdir():
        if path.name != "scenario.yaml":
            path.unlink()
    page.open(write_report(bare))
    assert page.text(".verdict") == "Not finished"
    page.one("#tab-trees").click()
    assert "recorded when a run ends" in page.text("[role=tabpanel]")


def test_a_link_shows_the_capacity_of_each_direction(page, tmp_path):
    link = {"endpoints": ["A", "B"], "capacity": "100Mbps", "reverse": {"capacity": "10Mbps"}}
    page.open(run_into(tmp_path / "run", {"topology": {"links": [link]}}) / "report.html")
    (label,) = page.texts("text.capacity")
    assert sorted(label.split(" ⇄ ")) == ["10 Mbps", "100 Mbps"]
    page.browser.execute_script(
        "document.querySelector('.map .links > g').dispatchEvent(new Event('pointerenter'))"
    )
    assert "B → A: 0% of 10 Mbps reserved" in page.text(".map .links title")


def test_calls_on_a_silently_dead_link_show_their_harm(browsing, tmp_path):
    ends = {"from": "n0", "to": "n1", "rate": "1Mbps"}
    events = [
        {"at": "0s", "call": {"id": "unnoticed", "hold": "2.998s", **ends}},
        {"at": "0s", "call": {"id": "given-up", **ends}},
        {"at": "0.1s", "fail": {"link": ["n0", "n1"], "silent": True}},
        {"at": "1s", "release": {"id": "given-up", "by": "destination"}},
    ]
    scenario = {"topology": "ring:4", "delay": "1ms", "duration": "6s", "events": events}
    browsing.open(run_into(tmp_path, scenario) / "report.html")
    browsing.click("option", "Hit by a failure")
    assert browsing.texts(".entry .id") == ["unnoticed", "given-up"]
    assert "2.9 s outage" in browsing.text("[data-id=unnoticed]")
    assert "released while cut off" in browsing.text("[data-id=given-up]")
    browsing.one("[data-id=unnoticed]").click()
    assert "Outage: 2.9 s without a working path." in browsing.text(".story")
    assert browsing.browser.get_log("browser") == []


def test_a_link_lists_its_calls_and_leaves_the_clock_alone(page):
    page.click_slider(0.3)
    then = page.time
    page.point_at("[data-link='3'] .reach")
    assert page.text(".story h3").startswith("A–C") and page.texts(".riding .id") == ["c1"]
    page.click_slider(0.7)
    assert not page.all(".riding .id")
    page.click_slider(0.3)
    page.one(".riding .entry").click()
    assert page.time == then and page.text(".story [aria-pressed=true]") == "Attempt 1"


def test_search_and_the_filter_that_follows_the_slider(page):
    for words, found in (("C", ["c1", "huge"]), ("D link_down", ["c1"]), ("widest", ["huge"])):
        page.one("[type=search]").send_keys(words)
        assert page.texts(".entry .id") == found
        page.press("ESCAPE")
    page.click("option", "In progress at this time")
    for share, found in ((0.05, []), (0.3, ["c1"]), (0.06, [])):
        page.click_slider(share)
        assert page.texts(".entry .id") == found


def test_addresses_keep_the_attempt_and_the_time_and_back_works(page):
    def shown():
        return page.text(".story h3"), page.text(".story [aria-pressed=true]"), page.time

    assert 0.5 < page.time < 2  # before the first failure, so that Play shows it
    page.one("[data-id=huge]").click()
    page.browser.execute_script("location.hash = 'calls=c1&attempt=1&t=2.5'")
    page.wait(lambda: shown() == ("c1: A → E", "Attempt 1", 2.5))
    page.click(".story button", "Attempt 2")
    page.browser.back()
    page.wait(lambda: shown() == ("c1: A → E", "Attempt 1", 2.5))
    page.browser.back()
    page.wait(lambda: shown()[0].startswith("huge") and page.time == 0.6)
    page.browser.execute_script("location.hash = 'calls=nobody'")
    page.wait(lambda: "no call “nobody”" in page.text(".story"))


def test_keys_and_drags(page):
    page.one("[data-id=c1]").click()
    page.press("TAB")
    assert page.browser.switch_to.active_element.text == "Attempt 1"
    page.one("[data-id=huge]").click()
    page.press("ARROW_UP")
    assert page.text(".story h3") == "c1: A → E"
    then = page.time
    page.press("ARROW_RIGHT", "ESCAPE")
    assert page.time > then and not page.all(".story h3, .map .way")
    page.hands.drag_and_drop_by_offset(page.one(".switch"), 30, 10).perform()
    assert page.one("[aria-selected=true]").text == "Calls"


def test_the_saved_map_is_a_figure_that_needs_no_paint_order(page):
    for earlier in page.downloads.glob("*.svg"):
        earlier.unlink()
    page.one("[data-id=c1]").click()
    page.one("[title='Save as SVG']").click()
    (saved,) = page.wait(lambda: [f for f in page.downloads.glob("*.svg") if f.stat().st_size])
    texts = ElementTree.parse(saved).findall(".//{*}text")
    assert {"A", "E", "route", "Call c1, attempt 2: A → E"} <= {text.text for text in texts}
    assert any(f"at {page.time:.3f}" in text.text for text in texts)
    assert {text.get("stroke", "none") for text in texts} == {"none"}


def test_calls_of_two_seeds_are_not_taken_for_one(page, tmp_path):
    load = [{"calls": {"per_second": 5, "rate": "1Mbps", "hold": "1s"}}]
    named = {"at": "0s", "call": {"id": "named", "from": "n0", "to": "n1", "rate": "1Mbps"}}
    scenario = {"topology": "line:2", "duration": "1s", "load": load, "events": [named]}
    folders = [run_into(tmp_path / f"seed{n}", scenario, seed=n) for n in (1, 2)]
    page.open(write_comparison(folders, tmp_path / "both.html"))
    assert page.texts(".headings .column") == ["seed1", "seed2"]
    assert page.texts("[data-id=named] .column") == ["✓", "✓"]
    assert page.texts("[data-id='L0-1'] .column") == ["✓", "–"]
    assert page.texts("[data-id='L0-1 in seed2'] .column") == ["–", "✓"]


def test_backups_and_preemptions_are_drawn_and_told(page, tmp_path):
    ends = {"from": "n0", "to": "n1"}
    events = [
        {"at": "0s", "call": {"id": "kept", "rate": "1Mbps", "protect": "path", **ends}},
        {"at": "0s", "call": {"id": "meek", "rate": "6Mbps", "max_hops": 1, **ends}},
        {"at": "1s", "call": {"id": "bold", "rate": "6Mbps", "priority": 0, "max_hops": 1, **ends}},
        {"at": "2s", "fail": {"link": ["n0", "n1"]}},
    ]
    scenario = {"topology": "ring:4", "capacity": "10Mbps", "duration": "3s", "events": events}
    page.open(run_into(tmp_path, scenario) / "report.html", "#calls=kept&attempt=1")
    assert "n0 put it on a backup at 2.000 s: n0 → n3 → n2 → n1" in page.text(".story")
    assert len(page.all(".map .way.detour")) == 3 and "backup in use" in page.text(".legend")
    page.click("option", "Pre-empted")
    page.one("[data-id=meek]").click()
    assert "Call bold, of priority 0, pre-empted" in page.text(".story")
