"""Headless Chromium, driven over WebDriver, and what tests read off Cacheprint's pages."""

import base64
import json
import os
import re
import shutil
import signal
import tempfile
import unittest
import urllib.error
import urllib.request
from pathlib import Path

from . import Case, Daemon, free_port, listening, wait_for

TAB, ENTER, SPACE, RIGHT, DOWN = "\ue004", "\ue007", "\ue00d", "\ue014", "\ue015"
ELEMENT = "element-6066-11e4-a52e-4f735466cecf"  # WebDriver's key for one
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server "
    "--hide-scrollbars"
).split() + ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
HOSTILE = "</script><img src=x onerror=owned=1><b>'\"&amp; #?*+%41"
DRAWN = "return !!document.querySelector('main h1') && !document.querySelector('[aria-busy=true]')"


class Browser:
    """Skips the test if there is no Chromium. It can look up no name, so it stays on loopback."""

    def __init__(self):
        driver, program = shutil.which("chromedriver"), shutil.which("chromium")
        if not driver or not program:
            raise unittest.SkipTest("chromium and chromedriver are not both installed")
        self.home = tempfile.TemporaryDirectory(prefix="cacheprint-browser-")
        home, port = Path(self.home.name), free_port()
        self.driver = Daemon(home / "driver.out", driver, f"--port={port}", start_new_session=True)
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.url = f"http://127.0.0.1:{port}/session"
        flags = [*FLAGS, f"--user-data-dir={home / 'profile'}"]
        wanted = {
            "goog:chromeOptions": {
                "binary": program,
                "args": flags + ["--no-sandbox"] * (os.geteuid() == 0),
            },
            "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"},
            "timeouts": {"script": 120000},
        }
        try:
            wait_for(lambda: listening(port), "chromedriver")
            session = self.call("", capabilities={"alwaysMatch": wanted})
            self.url += "/" + session["sessionId"]
            debugger = session["capabilities"]["goog:chromeOptions"]["debuggerAddress"]
            self.devtools_port = debugger.rpartition(":")[2]
            self.resize(1400, 900)
            self.prefer("light")
            self.call("/url", url="about:blank")
            self.requested()
        except BaseException:
            self.close()
            raise

    def close(self):
        os.killpg(self.driver.process.pid, signal.SIGKILL)
        self.driver.process.wait()
        shutil.rmtree(self.home.name, ignore_errors=True)
        self.home.cleanup()

    def call(self, path, **body):
        request = urllib.request.Request(self.url + path, json.dumps(body).encode())
        try:
            with self.opener.open(request, timeout=300) as answer:
                return json.load(answer)["value"]
        except urllib.error.HTTPError as refusal:
            with refusal:
                raise AssertionError(json.load(refusal)["value"]["message"]) from None

    def devtools(self, command, **parameters):
        return self.call("/goog/cdp/execute", cmd=command, params=parameters)

    def run(self, script, *arguments):
        return self.call("/execute/sync", script=script, args=arguments)

    # ---- Using a page ----

    def open(self, url):
        """Loads it afresh, and waits until it is drawn."""
        self.call("/url", url="about:blank")
        self.call("/url", url=url)
        self.wait()

    def go(self, fragment):
        """Moves to another address of the same page."""
        script = """const [fragment, done] = arguments;
            if (location.hash === fragment) done();
            addEventListener('hashchange', () => done(), {once: true});
            location.hash = fragment;"""
        self.call("/execute/async", script=script, args=[fragment])
        self.wait()

    def wait(self, title=""):
        """Until the page is drawn, and its heading has that in it."""
        wait_for(lambda: title in self.text("h1") and self.run(DRAWN), f"the page '{title}'")

    def click(self, selector):
        found = self.call("/element", using="css selector", value=selector)
        self.call(f"/element/{found[ELEMENT]}/click")

    def press(self, keys):
        strokes = [{"type": way, "value": key} for key in keys for way in ("keyDown", "keyUp")]
        self.call("/actions", actions=[{"type": "key", "id": "keys", "actions": strokes}])

    def tab_to(self, selector, most=150):
        for _ in range(most):
            if self.run("return document.activeElement.matches(arguments[0])", selector):
                return
            self.press(TAB)
        raise AssertionError(f"the keyboard cannot reach {selector}")

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.devtools("Emulation.setDeviceMetricsOverride", **metrics)

    def prefer(self, theme):
        wish = {"name": "prefers-color-scheme", "value": theme}
        self.devtools("Emulation.setEmulatedMedia", features=[wish])

    # ---- Reading it ----

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.run(script, selector)

    def text(self, selector="main"):
        return " ".join(self.texts(selector))

    def tiles(self):
        return dict(zip(self.texts(".tile dt"), self.texts(".tile strong")))

    def table(self, name):
        """Its rows, each by its columns' titles."""
        titles, cells = self.texts(f"#{name} th"), self.texts(f"#{name} td")
        return [dict(zip(titles, cells[at:])) for at in range(0, len(cells), len(titles))]

    def chart(self, name):
        """Each dataset that Chart.js holds for it, as its label and its data."""
        script = """return Chart.getChart(arguments[0] + '-chart').data.datasets
            .map(set => [set.label, set.data])"""
        return self.run(script, name)

    def blank_charts(self):
        """Those whose plot has none of the colour that lines, bars and cells have."""
        return self.run(
            """return [...document.querySelectorAll('canvas')].filter(canvas => {
                const {width, height} = canvas;
                const {data} = canvas.getContext('2d').getImageData(0, 0, width, height);
                return !data.some((red, i) => i % 4 === 0 && data[i + 3] > 100 &&
                                              Math.abs(red - data[i + 2]) > 24);
            }).map(canvas => canvas.id)"""
        )

    def overflow_px(self):
        page = "document.documentElement"
        return self.run(f"return {page}.scrollWidth - {page}.clientWidth")

    def complaints(self):
        """What the console has had since the last call: errors, and breaches of the policy."""
        return [entry["message"] for entry in self.call("/se/log", type="browser")]

    def requested(self):
        """The URLs that pages have asked for since the last call."""
        log = self.call("/se/log", type="performance")
        events = (json.loads(entry["message"])["message"] for entry in log)
        sent = (e["params"] for e in events if e["method"] == "Network.requestWillBeSent")
        return {parameters["request"]["url"] for parameters in sent}

    def screenshot(self, path, whole=False):
        size = self.devtools("Page.getLayoutMetrics")["cssContentSize"]
        more = {"clip": {**size, "scale": 1}, "captureBeyondViewport": True} if whole else {}
        taken = self.devtools("Page.captureScreenshot", **more)
        Path(path).write_bytes(base64.b64decode(taken["data"]))


def percent(rate):
    return f"{100 * rate:.1f}%"


class PageCase(Case):
    """Its tests share `page`. Each fails if the console has had an error, if a chart on the last
    page is blank, or if anything was asked of a place that `origin` does not start."""

    origin = None

    @classmethod
    def setUpClass(cls):
        cls.page = Browser()
        cls.addClassCleanup(cls.page.close)

    def setUp(self):
        super().setUp()
        self.page.resize(1400, 900)
        self.page.prefer("light")

    def tearDown(self):
        blank = self.page.blank_charts()
        self.page.call("/url", url="about:blank")
        asked = {re.sub("//.*@", "//", url) for url in self.page.requested()}
        elsewhere = [url for url in asked if not url.startswith((self.origin, "data:", "about:"))]
        self.assertEqual((self.page.complaints(), elsewhere, blank), ([], [], []))

    def assert_only_text(self, *names):
        """Names that were made to be HOSTILE show whole, and have made no element."""
        for name in names:
            self.assertIn(name, self.page.text())
        self.assertEqual(self.page.texts("main img, main b, main script"), [])
        self.assertIsNone(self.page.run("return window.owned"))
