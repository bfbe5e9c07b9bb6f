"""The dashboard in a browser when things are not well: no data, a token, hostile names, trouble."""

import json
import urllib.parse

from harness import cacheprint, lru, free_port, main, wait_for, workload
from harness.blemishes import as_log, hit_rate, traffic
from harness.browser import HOSTILE, TAB, PageCase, percent
from harness.collector import start_collector
from harness.fleet import EPOCH, HOUR, scan

REFRESH = "document.dispatchEvent(new Event('visibilitychange'))"
SIZED = ("--cache-size", "20MB")


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


class States(PageCase):
    def collect(self, *words, **more):
        collector = start_collector(self, "--merge-delay", "0s", *words, **more)
        self.origin = collector.url + "/"
        return collector

    def requests(self, hours=1):
        return lru.read(workload(self.dir / "log.csv", "csv", 1, hours, "web:0.3", "video:0.1"))

    def test_each_empty_view_says_what_to_do(self):
        collector = self.collect()
        self.page.open(self.origin)
        agent = f"--output {collector.url}"
        for fragment, cure in {
            "#/fleet": agent,
            "#/curves": agent,
            "#/what-if": agent,
            "#/agents": agent,
            "#/alerts": "--alert-webhook",
            "#/alerts?id=0123456789abcdef": "See the list",
            "#/provisioning": "sites: sites.csv",
            "#/placement": "pops: pops.csv",
            "#/fleet?pop=nowhere": "Check the name",
            "#/nonsense": "Choose one above",
        }.items():
            self.page.go(fragment)
            self.assertIn(cure, self.page.text(".empty"), fragment)

    def test_the_page_has_a_sentence_before_its_scripts_have_run(self):
        self.collect()
        self.page.open(self.origin)
        served = self.page.run("return fetch('.').then(answer => answer.text())")
        self.assertRegex(served, "(?s)<main.*Asking the collector.*reload it.*</main>")
        self.assertNotIn("Asking the collector", self.page.text())

    def test_with_no_cache_size_and_no_status(self):
        collector = self.collect()
        collector.post(b"".join(scan(self.requests(), "a")))
        collector.settle()
        self.page.open(self.origin)
        self.assertIn("give --cache-size", self.page.text())
        self.assertEqual(self.page.tiles()["Agents"], "No cache size")
        self.page.go("#/curves?pop=ams&server=gone")
        self.assertIn("another POP or server", self.page.text(".empty"))
        self.page.go("#/what-if?scale.web=0&scale.video=0")
        self.assertIn("Keep at least one class", self.page.text(".empty"))
        self.page.go("#/curves")
        self.assertIn("A size near the best", self.page.tiles())

    def test_the_tiles_pass_over_a_window_that_has_hardly_begun(self):
        collector = self.collect()
        log = traffic(1, EPOCH, 602, 0.5)
        log[-5:] = [q._replace(hit=False) for q in log[-5:]]
        cacheprint("scan", "-", "-o", self.dir / "a.fd", "--window", "5m", input=as_log(log))
        collector.post(self.dir / "a.fd")
        collector.settle()
        self.page.open(self.origin)
        last_whole = [q for q in log if EPOCH + 300 <= q.time < EPOCH + 600]
        self.assertEqual(self.page.tiles()["Byte hit rate"], percent(hit_rate(last_whole)))

    def test_a_token_guards_the_page_and_the_browser_passes_it_on(self):
        token = "a-token-of-some-length"
        collector = self.collect("--listen-token-file", self.write("token", token), token=token)
        collector.post(b"".join(scan(self.requests(), "a", "ams", "10m", *SIZED)))
        collector.settle()
        collector.token = None
        for path in ("/", "/web/dashboard.js"):
            collector.call(path, status=401)
        self.page.open(self.origin.replace("//", f"//me:{token}@") + "#/what-if")
        self.assertIn("Byte hit rate", self.page.tiles())
        self.assertNotIn(token, self.page.text())
        self.page.type("#size", "7MB" + TAB)
        self.page.wait()
        self.assertIn("size=7000000", self.page.run("return location.hash"))

    def test_the_policy_lets_no_script_of_a_page_run(self):
        self.collect()
        self.page.open(self.origin)
        self.page.run("document.body.insertAdjacentHTML('beforeend', '<p onclick=owned=1 id=p>x')")
        self.page.click("#p")
        self.assertIsNone(self.page.run("return window.owned"))
        self.assertIn("Content Security Policy", "".join(self.page.complaints()))

    def test_hostile_names_stay_text_and_long_ones_fit_a_phone(self):
        name, server, pop, site = (HOSTILE + 20 * ending for ending in "cWMS")
        config = {
            "provision": {"sites": [{"site": site, "cache_bytes": "1GB", "capacity_bps": "1Gbps"}]},
            "place": {
                "pops": [{"pop": pop, "latitude": 1, "longitude": 1}],
                "ingress": [{"class": "*", "ingress": pop, "transit": "provider"}],
            },
        }
        collector = self.collect("-c", self.write("collector.yaml", json.dumps(config)))
        log = [q._replace(name=quoted(name)) if q.name == "web" else q for q in self.requests()]
        collector.post(b"".join(scan(log, server, pop, "10m", *SIZED)))
        collector.settle()
        collector.call("/v1/plans", b"")
        self.page.open(self.origin + "#/agents")
        steps = (("td + td a", pop), ("#servers a", server), ("#tab-curves", "Curves"))
        for selector, title in steps:
            self.assert_only_text(pop)
            self.page.click(selector)
            self.page.wait(title)
        self.assert_only_text(name, server)
        for fragment, names in {
            "#/what-if?" + urllib.parse.urlencode({f"scale.{name}": 2}): (name, "Would hold"),
            "#/agents": (server, pop),
            "#/provisioning": (name, site),
            "#/placement": (pop,),
            "#/fleet?" + urllib.parse.urlencode({"pop": HOSTILE}): (HOSTILE,),
        }.items():
            self.page.go(fragment)
            self.assert_only_text(*names)

        self.page.resize(360, 740)
        tabs = self.page.run("return [...document.querySelectorAll('#views a')].map(a => a.hash)")
        for fragment in tabs:
            self.page.go(fragment.partition("?")[0])
            self.assertEqual(self.page.overflow_px(), 0, fragment)

    def test_an_agent_that_stopped_comes_first_and_can_be_found(self):
        collector = self.collect("--alert-patience", "0s")
        log = self.requests(3)
        early = [q for q in log if q.time < log[0].time + HOUR - 60]
        logs = {"a": log[::2], "b": log[1::2], HOSTILE: early}
        frames = (scan(part, server, "ams", "10m", *SIZED) for server, part in logs.items())
        collector.post(b"".join(map(b"".join, frames)))
        wait_for(lambda: collector.status()["drift"]["firing"], "the alert")
        self.page.open(self.origin + "#/agents")
        states = [(row["Server"], row["Agent"]) for row in self.page.table("agents")]
        self.assertEqual(states, [(HOSTILE, "Silent"), ("a", "Healthy"), ("b", "Healthy")])
        self.page.tab_to("#find")
        self.page.press("heal")
        self.assertEqual([row["Server"] for row in self.page.table("agents")], ["a", "b"])
        self.page.go("#/alerts")
        self.assert_only_text(f"on {HOSTILE}: the agent is silent")

    def test_an_input_that_is_down_and_a_refused_reload_are_told(self):
        topic = f"kafka://127.0.0.1:{free_port()}/snapshots"
        config = self.write("collector.yaml", f"input: [{topic}]\n")
        collector = self.collect("-c", config)
        config.write_text("no-such-key: 1\n")
        self.assertFalse(collector.reload())
        wait_for(lambda: collector.status()["problems"], "the broker to be missed")
        self.page.open(self.origin + "#/agents")
        self.assertRegex(self.page.text("#trouble"), f"cannot read an input.*{topic}.*refused")
        self.assertRegex(self.page.text(), "runs on its old config.*no-such-key")

    def test_an_open_page_tells_of_an_outage_and_goes_on_after_it(self):
        collector = self.collect()
        self.page.open(self.origin)
        collector.stop()
        wait_for(lambda: self.page.run(REFRESH) or self.page.text("#trouble"), "the warning")
        self.assertIn("No agent has reported yet", self.page.text())
        collector.start()
        collector.post(b"".join(scan(self.requests(), "a", "ams", "10m", *SIZED)))
        wait_for(lambda: self.page.run(REFRESH) or self.page.tiles(), "the fleet")
        self.assertEqual(self.page.text("#trouble"), "")
        self.assert_only_failed_requests()


if __name__ == "__main__":
    main()
