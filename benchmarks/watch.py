"""The live page and the sampling of queues, under load. Needs Chromium, its driver and Selenium.

    python benchmarks/watch.py [--topology waxman:200] [--backend mininet] [--screenshot FILE]

It gives the page's frame times beside those of the same page with no lab to follow, the time from a
real click on a link to its cross and to its calls' moves, and what sampling and watching cost.
Frame times depend on what else the machine does; the CPU time of an update hardly does.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median, quantiles

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser import Page, start_browser
from labs import user_in

SPAN_S = 10
FRAMES = """
const [seconds, done] = arguments, gaps = [];
let last = performance.now();
const end = last + 1000 * seconds;
const step = now => {
  gaps.push(now - last);
  last = now;
  now < end ? requestAnimationFrame(step) : done(gaps.slice(1));
};
requestAnimationFrame(step);
"""
RIDERS = """
const riders = id => live.run.calls.filter(call => attemptAt(call, Infinity)?.links.includes(id));
"""
# From the pointer's release to the frame that has the cross, and to that in which no call is on it.
TIMER = """
const link = arguments[0], hit = riders(link).map(call => call.id);
const pending = call => hit.includes(call.id) && call.attempts.at(-1).outcome === "pending";
window.times = {calls: hit.length};
addEventListener("pointerup", ({timeStamp}) => {
  const look = () => {
    const taken = performance.now() - timeStamp;
    if (document.querySelector(".map .faults .cross")) times.cross ??= taken;
    if (times.cross && !riders(link).length && !live.run.calls.some(pending)) times.moved = taken;
    else requestAnimationFrame(look);
  };
  look();
}, {once: true});
"""
# A link with a call, whose middle nothing else covers.
CLICKABLE = """
return live.run.links.map((_, id) => id).filter(id => {
  const element = document.querySelector(`[data-link="${id}"] .reach`);
  const box = element.getBoundingClientRect();
  const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
  const isOwn = (dx, dy) =>
    document.elementFromPoint(x + dx, y + dy)?.parentNode === element.parentNode;
  return [-1, 1].every(dx => [-1, 1].every(dy => isOwn(dx, dy))) && riders(id).length;
});
"""


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def share_of_a_core(pids, work):
    before, began = [cpu_seconds(pid) for pid in pids], time.monotonic()
    result, span = work(), time.monotonic() - began
    return result, [(cpu_seconds(p) - b) / span for p, b in zip(pids, before, strict=True)]


def page_costs(browser):
    """Seconds of CPU so far, and how many updates the page has asked for."""
    metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    costs = {each["name"]: each["value"] for each in metrics}
    pids = [browser.service.process.pid]
    for pid in pids:
        for task in Path(f"/proc/{pid}/task").glob("*/children"):
            pids += map(int, task.read_text().split())
    return {
        "style and layout": costs["RecalcStyleDuration"] + costs["LayoutDuration"],
        "main thread": costs["TaskDuration"],
        "whole browser": sum(map(cpu_seconds, pids[1:])),
    }, browser.execute_script("return performance.getEntriesByType('resource').length")


def cost_of_an_update(browser):
    browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
    browser.execute_script("performance.clearResourceTimings()")
    before, first = page_costs(browser)
    time.sleep(SPAN_S)
    after, last = page_costs(browser)
    each = [f"{key} {1000 * (after[key] - before[key]) / (last - first):.1f}" for key in after]
    print(f"{(last - first) / SPAN_S:.1f} updates a second; ms of CPU for each: {', '.join(each)}")


def frames(label, gaps):
    tail = quantiles(gaps, n=100)
    rate = 1000 * len(gaps) / sum(gaps)
    print(f"{label}: {rate:.0f} frames a second; 95% in {tail[94]:.0f} ms, worst {max(gaps):.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topology", default="waxman:200")
    parser.add_argument("--backend", default="mininet")
    parser.add_argument("--calls", type=float, default=10, help="per second, each held for 20 s")
    parser.add_argument("--flows", type=int, default=20)
    parser.add_argument("--clicks", type=int, default=5)
    parser.add_argument("--screenshot")
    options = parser.parse_args()
    scenario = {
        "topology": options.topology,
        "capacity": "10Mbps",
        "duration": "1h",
        "capture": False,
        "timers": {"advertise_change": "50%", "advertise_hold_down": "30s"},
        "load": [{"calls": {"per_second": options.calls, "rate": "300kbps", "hold": "20s"}}],
    }
    with tempfile.TemporaryDirectory() as folder, user_in(Path(folder)) as user:
        (user.folder / "net.yaml").write_text(json.dumps(scenario))
        pid = user.json("up", "net.yaml", "--backend", options.backend, "--out", "run")["pid"]
        names, rng = [row["name"] for row in user.json("show", "nodes")], random.Random(1)
        for _ in range(options.flows if options.backend == "mininet" else 0):
            user.run("traffic", *rng.sample(names, 2), "--rate", "1Mbps")
        _, (alone,) = share_of_a_core([pid], lambda: time.sleep(SPAN_S))
        with user.start("watch", stdout=subprocess.PIPE, text=True) as watch:
            try:
                measure(options, user, pid, watch, alone)
            finally:
                watch.terminate()


def measure(options, user, pid, watch, alone):
    with start_browser(user.folder) as browser:
        page = Page(browser, user.folder)
        browser.get(watch.stdout.readline().strip())
        page.wait(lambda: "in progress" in page.text(".status"))
        gaps, (lab, server) = share_of_a_core(
            [pid, watch.pid], lambda: browser.execute_async_script(FRAMES, SPAN_S)
        )
        print(page.text(".facts li:nth-child(-n+3)").replace("\n", ", "), "·", page.text(".status"))
        frames("live", gaps)
        cost_of_an_update(browser)
        print(f"of a core: lab {alone:.0%} alone and {lab:.0%} watched, server {server:.0%}")
        if options.backend == "mininet":
            rows = (user.folder / "run/samples.csv").read_text().splitlines()[1:-1][-2000:]
            print(f"queues sampled every {median(float(r.split(',')[1]) for r in rows):.2f} s")
        if options.screenshot:
            browser.save_screenshot(options.screenshot)
        page.one("#mode-fail").click()
        for _ in range(options.clicks):
            link = page.wait(lambda: browser.execute_script(RIDERS + CLICKABLE))[0]
            browser.execute_script(RIDERS + TIMER, link)
            page.point_at(f"[data-link='{link}'] .reach")
            times = page.wait(lambda: browser.execute_script("return times.moved && times"))
            print("cross in {cross:.0f} ms, {calls} calls moved in {moved:.0f}".format(**times))
            user.run("restore")
            page.wait(lambda: not page.all(".map .faults .cross"))
        watch.terminate()
        page.wait(lambda: page.text(".verdict") == "Disconnected")
        frames("standing still, beside the same lab", browser.execute_async_script(FRAMES, SPAN_S))
    user.run("down", "--now")


if __name__ == "__main__":
    main()
