"""Combined lines with more after the user agent read the same on the fast path as off it."""

import random

import harness
from harness.logs import assert_same, read_log

AGENTS = ['"-" "curl/8"', '"" ""', '"/a b" "Mozilla/5.0 (X11; Linux x86_64) HIT Gecko/2010"']
ODD_AGENTS = [r'"a\" "b"', r'"-" "b\"', '"a"x"b"', '"-"', r'"-" "a \"b\" c"', ""]
STATUSES = ["HIT", "MISS", "MISS", "HIT", "EXPIRED", "BYPASS", "-", "STALE"]
FORMS = [" {}", ' "{}"', ' "-" {}', " cache={}", " 0.{n} {}", " {} {n}"]
ODD_FORMS = ["", " {} image/png", " NEW", '{}"', " {} size={n}", " {}" + " x" * 20]


class FastPath(harness.Case):
    def test_statuses_in_each_form_among_odd_lines(self):
        draw = random.Random(1)

        def line(second, form):
            agent = draw.choice(AGENTS if draw.random() < 0.99 else ODD_AGENTS)
            form = form if draw.random() < 0.99 else draw.choice(ODD_FORMS)
            extras = form.format(draw.choice(STATUSES), n=draw.randrange(1000))
            return (
                f"10.0.0.1 - - [01/Jan/2026:00:{second // 60:02}:{second % 60:02} +0000] "
                f'"GET /{draw.randrange(50)}.jpg HTTP/1.1" {draw.choice((200, 200, 304, 404))} '
                f"{draw.randrange(999)} {agent}{extras}\n"
            )

        for form in FORMS:
            with self.subTest(form):
                log = self.write("access.log", "".join(line(i // 2, form) for i in range(5000)))
                # No URL has a query, so the flag only turns the fast path off.
                fast, slow = read_log(log), read_log(log, "--ignore-query")
                assert_same(fast.stdout.splitlines(), slow.stdout.splitlines())
                self.assertEqual(fast.stderr, slow.stderr)


if __name__ == "__main__":
    harness.main()
