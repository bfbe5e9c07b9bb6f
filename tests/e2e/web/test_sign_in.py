"""Chromium's password dialog, on a live collector that has a token."""

import itertools
import json
import urllib.error
from contextlib import closing

from harness import debian, main
from harness.browser import PageCase
from harness.collector import start_collector

websocket = debian.module("websocket")

TOKEN = "a-token-of-some-length"
CANCEL = None


class SignIn(PageCase):
    def setUp(self):
        super().setUp()
        words = ("--listen-token-file", self.write("token", TOKEN))
        self.collector = start_collector(self, *words, token=TOKEN)
        self.origin = self.collector.url + "/"

    def open_and_type(self, *passwords):
        """Answers each dialog in turn, and returns their realms. WebDriver cannot reach a dialog,
        so this takes the events of the DevTools protocol."""
        target = self.page.devtools("Target.getTargetInfo")["targetInfo"]["targetId"]
        url = f"ws://127.0.0.1:{self.page.devtools_port}/devtools/page/{target}"
        more = {"suppress_origin": True, "http_no_proxy": ["127.0.0.1"]}
        ids, realms, shown = itertools.count(1), [], 0
        with closing(websocket.create_connection(url, 120, **more)) as devtools:

            def send(method, **params):
                devtools.send(json.dumps({"id": next(ids), "method": method, "params": params}))

            send("Page.enable")
            send("Fetch.enable", handleAuthRequests=True)
            send("Page.navigate", url=self.origin)
            loads = 1 if passwords[-1] is CANCEL else 2
            while loads or len(realms) < len(passwords):
                event = json.loads(devtools.recv())
                method, about = event.get("method"), event.get("params")
                if method == "Page.loadEventFired":
                    loads -= 1
                elif method == "Page.frameNavigated":
                    shown += 1
                elif method == "Fetch.requestPaused":
                    send("Fetch.continueRequest", requestId=about["requestId"])
                elif method == "Fetch.authRequired":
                    self.assertEqual(shown, 1, "a page shows under the dialog")
                    password = passwords[len(realms)]
                    realms.append(about["authChallenge"]["realm"])
                    typed = {
                        "response": "ProvideCredentials",
                        "username": "me",
                        "password": password,
                    }
                    answer = {"response": "CancelAuth"} if password is CANCEL else typed
                    send(
                        "Fetch.continueWithAuth",
                        requestId=about["requestId"],
                        authChallengeResponse=answer,
                    )
        self.page.wait("Sign in" if passwords[-1] is CANCEL else "Fleet")
        self.assertEqual([c for c in self.page.complaints() if "401" not in c], [])
        return realms

    def test_the_dialog_and_the_page_under_it_say_that_the_token_is_the_password(self):
        (realm,) = self.open_and_type(CANCEL)
        self.assertIn("the password is the token", realm)
        self.assertIn("The password is the token", self.page.text())
        self.assertEqual(len(self.open_and_type("a-wrong-one", TOKEN)), 2)
        self.assertIn("No agent has reported yet", self.page.text())
        self.page.go("#/alerts")
        self.assertEqual((self.page.text("h1"), self.page.text("#trouble")), ("Alerts", ""))

    def test_a_script_gets_json_and_the_realm_that_it_knows(self):
        with self.assertRaises(urllib.error.HTTPError) as refusal:
            self.collector.opener.open(self.origin)
        with refusal.exception as answer:
            self.assertEqual(answer.headers["WWW-Authenticate"], 'Basic realm="cacheprint"')
            self.assertIn("token as the password", json.load(answer)["error"])


if __name__ == "__main__":
    main()
