#!/usr/bin/env python3
"""How long each page of the dashboard takes to draw, with a day of 1,000 synthetic servers."""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "e2e"))

from fleet import CLASSES, PATIENCE_S, Fleet, cpu_s  # noqa: E402
from harness import cacheprint, wait_for, workload  # noqa: E402
from harness.browser import Browser  # noqa: E402
from harness.collector import Collector, split_frames  # noqa: E402
from harness.figures import Figures  # noqa: E402

SERVERS, POPS, DAY_S = 1000, 20, 86400
POP_SERVERS = SERVERS // POPS
PAGES = (
    "fleet",
    "fleet?pop=pop000",
    "fleet?pop=pop000&server=edge0007",
    "curves",
    "curves?pop=pop000&server=edge0007",
    "what-if",
    "what-if?pooled=true",
    "what-if?pooled=true&size=3TB&scale.video=2&add.web=0.5",
    "alerts",
    "provisioning",
    "placement",
    "agents",
)
# Runs before a page's own scripts. The second frame begins once the first has been painted.
STOPWATCH = """() => window.drawn = new Promise(done => new MutationObserver(() => {
    if (document.querySelector('main[aria-busy=false]'))
        requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now())));
}).observe(document, {subtree: true, attributeFilter: ['aria-busy']}))"""
PLANNERS = {
    "provision": {
        "pop": "pop000",
        "method": "local",
        "sites": [
            {"site": f"site{i}", "cache_bytes": "20GB", "capacity_bps": "100Mbps"}
            for i in range(POP_SERVERS)
        ],
    },
    "place": {
        "pops": [{"pop": f"pop{i:03}", "latitude": 40, "longitude": -3 * i} for i in range(POPS)],
        "ingress": [{"class": "*", "ingress": f"pop{POPS - 1:03}", "transit": "provider"}],
    },
}


def one_day(home: Path, name: str, window_s: int, classes: list[str]) -> Path:
    log, path = workload(home / "day.csv", "csv", 3, 24, *classes), home / f"{name}.fd"
    cacheprint("scan", log, "-o", path, "--window", window_s, "--cache-size", "20GB")
    log.unlink()
    return path


def fill(collector: Any, home: Path, window_s: int) -> None:
    """Pages decode the snapshots of one POP at most, so only pop000's servers need be busy ones.
    The others' rows are in the store all the same."""
    busy = Fleet(one_day(home, "busy", window_s, CLASSES), POP_SERVERS, 1)
    quiet = Fleet(one_day(home, "quiet", window_s, ["web:0.02"]), SERVERS + POP_SERVERS, POPS)
    for window in range(DAY_S // window_s):
        others = enumerate(split_frames(quiet.frames(window)))
        frames = [frame for i, frame in others if i >= POP_SERVERS and i % POPS]
        collector.post(busy.frames(window) + b"".join(frames))
    collector.settle(PATIENCE_S)
    collector.call("/v1/plans", b"")


def devtools(browser: Any, command: str, **parameters: str) -> Any:
    """Sends a command of Chromium's DevTools protocol to the page."""
    session = browser.call("goog:cdp.getSession", context=browser.context)["session"]
    sent = {"method": command, "params": parameters, "session": session}
    return browser.call("goog:cdp.sendCommand", **sent)["result"]


def measure(collector: Any, browser: Any, page: str, figures: Any) -> None:
    """Wall time is the figure. CPU time beside it shows how much of that was a busy machine."""
    walls_s, threads_s, before_s = [], [], cpu_s(collector)
    for _ in range(5):
        browser.load("about:blank")
        devtools(browser, "Performance.disable")
        devtools(browser, "Performance.enable", timeDomain="threadTicks")
        browser.load(f"{collector.url}/#/{page}")
        walls_s.append(browser.run("return window.drawn") / 1000)
        metrics = devtools(browser, "Performance.getMetrics")["metrics"]
        threads_s += [m["value"] for m in metrics if m["name"] == "TaskDuration"]
    assert not browser.complaints() and (page == "alerts" or not browser.texts(".empty")), page
    served_s = (cpu_s(collector) - before_s) / len(walls_s)
    what = f"{page} (CPU {served_s:.2f} + {statistics.median(threads_s):.2f} s)"
    figures.show(what, statistics.median(walls_s), "s", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--window", type=int, default=300, help="the agents', in seconds")
    parser.add_argument("--dir", type=Path, help="keep the store here, and use it again")
    arguments, figures = parser.parse_args(), Figures()
    with tempfile.TemporaryDirectory(prefix="cacheprint-bench-") as scratch:
        home = arguments.dir or Path(scratch)
        config = home / "collector.yaml"
        config.write_text(json.dumps({"plan-every": 0, "plan-load-change": 0, **PLANNERS}))
        (home / "collector-1.out").unlink(missing_ok=True)  # it names the last run's port
        collector, browser = Collector(home, "-c", config), None
        try:
            if not collector.status()["lines"]:
                fill(collector, home, arguments.window)
            wait_for(lambda: collector.status()["drift"]["settled"], "drift", PATIENCE_S)
            assert len(collector.get("/v1/servers")["servers"]) == SERVERS
            browser = Browser("chromium")
            browser.call("script.addPreloadScript", functionDeclaration=STOPWATCH)
            print("From a page's address to its paint. CPU is the collector's + the page's.")
            for page in PAGES:
                measure(collector, browser, page, figures)
        finally:
            collector.kill()
            if browser:
                browser.close()
    figures.finish()


if __name__ == "__main__":
    main()
