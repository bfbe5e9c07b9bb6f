"""A headless browser, and what tests read off Cacheprint's pages. It is Chromium, or Firefox with
CACHEPRINT_BROWSER=firefox."""

import base64
import json
import os
import re
from pathlib import Path

from . import Case, wait_for
from .bidi import Session

TAB, ENTER, SPACE, RIGHT, DOWN = "\ue004", "\ue006", "\ue00d", "\ue014", "\ue015"
HOSTILE = "</script><img src=x onerror=owned=1><b>'\"&amp; #?*+%41"
DRAWN = "return !!document.querySelector('main h1') && !document.querySelector('[aria-busy=true]')"
REPORT_BREACHES = """() => addEventListener('securitypolicyviolation',
    breach => console.error(`Content Security Policy: ${breach.violatedDirective}`))"""
EVENTS = [
    "log.entryAdded",
    "network.beforeRequestSent",
    "network.responseCompleted",
    "network.fetchError",
    "network.authRequired",
]
PAGE_LEFT = re.compile("no such frame|navigated|destroyed|Cannot find context")


class Browser:
    """Skips the test if the browser is not installed."""

    def __init__(self, name=os.environ.get("CACHEPRINT_BROWSER", "chromium")):
        self.name, self._complaints, self._requested = name, [], set()
        self.on_password_dialog = None
        self.session = Session(name, self._on_event)
        self.call = self.session.call
        try:
            # In Firefox's first tab the address bar keeps the focus, so no field would lose it.
            self.context = self.call("browsingContext.create", type="tab")["context"]
            self.call("script.addPreloadScript", functionDeclaration=REPORT_BREACHES)
            self.call("session.subscribe", events=EVENTS, contexts=[self.context])
            self.resize(1400, 900)
            self.prefer("light")
        except BaseException:
            self.close()
            raise

    def close(self):
        self.session.close()

    def _on_event(self, method, event):
        if method == "log.entryAdded":
            if event["level"] in ("warn", "error"):
                self._complaints.append(event["text"])
            return
        url = event["request"]["url"]
        if method == "network.beforeRequestSent":
            self._requested.add(url)
        elif method == "network.authRequired":
            if event["isBlocked"]:
                self.on_password_dialog(event)
        elif method == "network.fetchError":
            if "ABORT" not in event["errorText"].upper():
                self._complaints.append(f"Failed to load {url}: {event['errorText']}")
        elif event["response"]["status"] >= 400:
            self._complaints.append(f"Failed to load {url}: {event['response']['status']}")

    def _evaluate(self, context, script, *arguments):
        function = f"""async given => JSON.stringify(
            await (function () {{ {script} \n}})(...JSON.parse(given)) ?? null)"""
        done = self.call(
            "script.callFunction",
            functionDeclaration=function,
            arguments=[{"type": "string", "value": json.dumps(arguments)}],
            target={"context": context},
            awaitPromise=True,
        )
        if done["type"] == "exception":
            raise AssertionError(done["exceptionDetails"]["text"])
        return json.loads(done["result"]["value"])

    def run(self, script, *arguments):
        """Runs a function's body in the page, or in the next one if that is being replaced."""

        def attempt():
            try:
                return [self._evaluate(self.context, script, *arguments)]
            except AssertionError as failure:
                if not PAGE_LEFT.search(str(failure)):
                    raise
                return None

        return wait_for(attempt, "a page to run the script in")[0]

    # ---- Using a page ----

    def load(self, url):
        """It watches the page itself, as Firefox at times never answers that it has loaded."""
        self.run("window.isLeft = true")
        self.session.send("browsingContext.navigate", context=self.context, url=url, wait="none")
        wait_for(
            lambda: self.run("return !window.isLeft && document.readyState == 'complete'"), url
        )

    def open(self, url):
        """Loads it afresh, and waits until it is drawn."""
        self.load("about:blank")
        self.load(url)
        self.wait()

    def go(self, fragment):
        """Moves to another address of the same page."""
        script = """return new Promise(done => {
            const before = location.href;
            addEventListener('hashchange', () => done(), {once: true});
            location.hash = arguments[0];
            if (location.href === before) done();
        })"""
        self.run(script, fragment)
        self.wait()

    def wait(self, title=""):
        """Until the page is drawn, and its heading has that in it."""
        wait_for(lambda: title in self.text("h1") and self.run(DRAWN), f"the page '{title}'")

    def _act(self, device, actions):
        source = {"type": device, "id": device, "actions": actions}
        self.call("input.performActions", context=self.context, actions=[source])

    def click(self, selector):
        script = """const target = document.querySelector(arguments[0]);
            target.scrollIntoView({block: 'nearest', inline: 'nearest'});
            const box = target.getClientRects()[0];
            const [x, y] = [box.x + box.width / 2, box.y + box.height / 2].map(Math.floor);
            if (!target.contains(document.elementFromPoint(x, y)))
                throw new Error(`${arguments[0]} is hidden by another element`);
            return {x, y};"""
        move = {"type": "pointerMove", **self.run(script, selector)}
        click = [{"type": way, "button": 0} for way in ("pointerDown", "pointerUp")]
        self._act("pointer", [move, *click])

    def press(self, keys):
        ways = ("keyDown", "keyUp")
        self._act("key", [{"type": way, "value": key} for key in keys for way in ways])

    def type(self, selector, keys):
        """Replaces what the field holds."""
        self.click(selector)
        self.run("document.activeElement.select()")
        self.press(keys)

    def tab_to(self, selector, most=150):
        for _ in range(most):
            if self.run("return document.activeElement.matches(arguments[0])", selector):
                return
            self.press(TAB)
        raise AssertionError(f"the keyboard cannot reach {selector}")

    def resize(self, width, height):
        viewport = {"width": width, "height": height}
        self.call("browsingContext.setViewport", context=self.context, viewport=viewport)

    def prefer(self, theme):
        if self.name == "firefox":  # which has no command for it
            window = self.call("browsingContext.getTree", **{"moz:scope": "chrome"})["contexts"][0]
            setting = "layout.css.prefers-color-scheme.content-override", int(theme == "light")
            self._evaluate(window["context"], "Services.prefs.setIntPref(...arguments)", *setting)
        else:
            wish = {"prefers-color-scheme": theme}
            self.call("emulation.setMediaFeaturesOverride", features=wish, contexts=[self.context])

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
        """How far the page, or any table in it, must be scrolled sideways."""
        return self.run(
            """return Math.max(...[...document.querySelectorAll('html, .scroll')]
                .map(box => box.scrollWidth - box.clientWidth))"""
        )

    def complaints(self):
        """Since the last call: errors, breaches of the policy, and "Failed to load URL: WHY"."""
        self.run("")
        taken, self._complaints = self._complaints, []
        return taken

    def requested(self):
        """The URLs that pages have asked for since the last call."""
        self.run("")
        taken, self._requested = self._requested, set()
        return taken

    def screenshot(self, path, whole=False):
        origin = "document" if whole else "viewport"
        taken = self.call("browsingContext.captureScreenshot", context=self.context, origin=origin)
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
        self.page.load("about:blank")
        asked = {re.sub("//.*@", "//", url) for url in self.page.requested()}
        elsewhere = [url for url in asked if not url.startswith((self.origin, "data:", "about:"))]
        self.assertEqual((self.page.complaints(), elsewhere, blank), ([], [], []))

    def assert_only_failed_requests(self):
        self.assertEqual([c for c in self.page.complaints() if "Failed to load" not in c], [])

    def assert_only_text(self, *names):
        """Names that were made to be HOSTILE show whole, and have made no element."""
        for name in names:
            self.assertIn(name, self.page.text())
        self.assertEqual(self.page.texts("main img, main b, main script"), [])
        self.assertIsNone(self.page.run("return window.owned"))
