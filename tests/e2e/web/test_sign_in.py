"""The browser's password dialog, on a live collector that has a token."""

import json
import urllib.error
import urllib.request

from harness import main, wait_for
from harness.browser import PageCase
from harness.collector import start_collector

TOKEN = "a-token-of-some-length"
CANCEL = None


class SignIn(PageCase):
    def setUp(self):
        super().setUp()
        words = ("--listen-token-file", self.write("token", TOKEN))
        self.collector = start_collector(self, *words, token=TOKEN)
        self.origin = self.collector.url + "/"

    def open_and_type(self, *passwords):
        """Answers each dialog in turn, and fails unless there are just so many."""
        dialogs = []

        def answer(dialog):
            password = passwords[len(dialogs)]
            dialogs.append(dialog)
            typed = {"type": "password", "username": "me", "password": password}
            how = {"action": "provideCredentials", "credentials": typed}
            self.page.session.send(
                "network.continueWithAuth",
                request=dialog["request"]["request"],
                **({"action": "cancel"} if password is CANCEL else how),
            )

        self.page.on_password_dialog = answer
        intercept = self.page.call("network.addIntercept", phases=["authRequired"])
        self.page.load("about:blank")
        self.page.run("location.href = arguments[0]", self.origin)
        wait_for(lambda: self.page.run("") or len(dialogs) == len(passwords), "the dialogs")
        self.page.wait("Sign in" if passwords[-1] is CANCEL else "Fleet")
        self.page.call("network.removeIntercept", **intercept)
        self.assert_only_failed_requests()

    def test_the_page_under_the_dialog_says_that_the_token_is_the_password(self):
        self.open_and_type(CANCEL)
        self.assertIn("The password is the token", self.page.text())
        self.open_and_type("a-wrong-one", TOKEN)
        self.assertIn("No agent has reported yet", self.page.text())
        self.page.go("#/alerts")
        self.assertEqual((self.page.text("h1"), self.page.text("#trouble")), ("Alerts", ""))

    def challenge(self, **headers):
        with self.assertRaises(urllib.error.HTTPError) as refusal:
            self.collector.opener.open(urllib.request.Request(self.origin, headers=headers))
        with refusal.exception as answer:
            return answer.headers["WWW-Authenticate"], answer.read()

    def test_a_browsers_realm_names_the_token_and_a_script_gets_the_realm_that_it_knows(self):
        self.assertIn("the password is the token", self.challenge(Accept="text/html")[0])
        realm, body = self.challenge()
        self.assertEqual(realm, 'Basic realm="cacheprint"')
        self.assertIn("token as the password", json.loads(body)["error"])


if __name__ == "__main__":
    main()
