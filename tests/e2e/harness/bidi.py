"""Starts headless Chromium or Firefox, and speaks WebDriver BiDi to it. Neither can look up a name,
so both stay on loopback."""

import itertools
import json
import os
import re
import shutil
import signal
import tempfile
import urllib.request
from pathlib import Path

from . import Daemon, debian, wait_for

websocket = debian.module("websocket")

CHROMIUM_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server "
    "--hide-scrollbars"
).split() + ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

FIREFOX_PREFERENCES = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "media.gmp-manager.updateEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "browser.newtabpage.enabled": False,
    "browser.startup.page": 0,
    "dom.ipc.processPrelaunch.enabled": False,
    "fission.autostart": False,
}


class Session:
    """`on_event(method, params)` is called for the events that come while an answer is awaited."""

    def __init__(self, name, on_event):
        starters = {"chromium": self._start_chromium, "firefox": self._start_firefox}
        if name not in starters:
            raise ValueError(f"the browser is one of {', '.join(starters)}, not {name}")
        self.on_event, self.ids, self.daemon = on_event, itertools.count(1), None
        self.home = Path(tempfile.mkdtemp(prefix="cacheprint-browser-"))
        try:
            starters[name]()
        except BaseException:
            self.close()
            raise

    def _launch(self, words, ready, **environment):
        """Returns what the pattern `ready` captures of the program's output."""
        environment = {**os.environ, "HOME": self.home, "TMPDIR": self.home, **environment}
        self.daemon = Daemon(self.home / "out", *words, env=environment, start_new_session=True)

        def started():
            assert self.daemon.process.poll() is None, self.daemon.output()
            return re.search(ready, self.daemon.output())

        return wait_for(started, words[0])[1]

    def _connect(self, url):
        more = {"suppress_origin": True, "skip_utf8_validation": True}
        self.socket = websocket.create_connection(url, 300, http_no_proxy=["*"], **more)

    def _start_chromium(self):
        flags = [*CHROMIUM_FLAGS, f"--user-data-dir={self.home / 'profile'}"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)
        options = {"binary": debian.program("chromium"), "args": flags}
        words = [debian.program("chromedriver"), "--port=0"]
        port = self._launch(words, r"successfully on port (\d+)\.")
        wanted = {"alwaysMatch": {"goog:chromeOptions": options, "webSocketUrl": True}}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        body = json.dumps({"capabilities": wanted}).encode()
        with opener.open(f"http://127.0.0.1:{port}/session", body, 300) as answer:
            self._connect(json.load(answer)["value"]["capabilities"]["webSocketUrl"])

    def _start_firefox(self):
        lines = (f'user_pref("{k}", {json.dumps(v)});\n' for k, v in FIREFOX_PREFERENCES.items())
        (self.home / "user.js").write_text("".join(lines))
        words = [shutil.which("firefox") or debian.program("firefox-esr"), "--profile", self.home]
        words += "--headless --no-remote --remote-debugging-port 0".split()
        words += ["--remote-allow-system-access", "about:blank"]  # to set the colour scheme
        ready = r"BiDi listening on (ws://\S+)\n"
        self._connect(self._launch(words, ready, MOZ_DISABLE_NONLOCAL_CONNECTIONS="1") + "/session")
        self.call("session.new", capabilities={})

    def close(self):
        if self.daemon and self.daemon.process.poll() is None:
            os.killpg(self.daemon.process.pid, signal.SIGKILL)
            self.daemon.process.wait()
        shutil.rmtree(self.home, ignore_errors=True)

    def send(self, method, /, **params):
        """Returns the command's number, and does not wait for its answer."""
        number = next(self.ids)
        self.socket.send(json.dumps({"id": number, "method": method, "params": params}))
        return number

    def call(self, method, /, **params):
        number = self.send(method, **params)
        while (message := json.loads(self.socket.recv())).get("id") != number:
            if message["type"] == "event":
                self.on_event(message["method"], message["params"])
        if message["type"] == "error":
            raise AssertionError(f"{method}: {message['error']}: {message['message']}")
        return message["result"]
