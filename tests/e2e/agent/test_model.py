"""An agent fits its cache by itself, and a collector answers with that model."""

import shutil
import tempfile
from pathlib import Path

from harness import DATA, Case, cache, cacheprint, cacheprint_json, fitting, main, replays, workload
from harness.collector import start_collector
from harness.replays import listed, ship, true_rates, worst_error

SIZE = 30 * 10**6
SECOND_USE = dict(policy="lru", cache_bytes=SIZE, min_uses=2)
# So small a cache has a bumpy curve, so it is judged where an agent has miniature caches.
SIZES = listed(round(SIZE * 2.0**power) for power in range(-2, 3))
LEARNED = fitting.EPOCH + 6 * 3600
NOON = fitting.EPOCH + 12 * 3600


class ModelCase(Case):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.requests = replays.day(Path(scratch.name))

    def ship(self, lines, *words, name="a", output=None):
        log = cache.write_log(self.dir / f"{name}.csv", lines)
        state = self.dir / f"{name}.state"
        return ship(log, output or self.dir / f"{name}.out", state, "--server", name, *words)

    def lines(self, settings):
        return cache.log_lines(self.requests, cache.Cache(**settings))

    def curve(self, shipped, since):
        how = ("--model", "auto", "--sizes", SIZES, "--since", since)
        return cacheprint_json("curve", shipped, *how)


class Agent(ModelCase):
    def test_it_finds_the_cache_and_its_curve(self):
        caches = dict(
            second=SECOND_USE,
            fifo=dict(policy="fifo", cache_bytes=4 * SIZE),
            idle=dict(policy="lru", idle_expiry_s=1800),
            counted=dict(SECOND_USE, use_counting="until_stored"),
        )
        for name, settings in caches.items():
            with self.subTest(name):
                shipped = self.ship(self.lines(settings), name=name)
                found = cacheprint_json("fit", shipped)
                self.assertEqual(fitting.differences(found, settings), {})
                self.assertEqual([c for c in found["changes"] if c["time"] > LEARNED], [])
                answer = self.curve(shipped, NOON)
                self.assertLess(worst_error(answer, self.requests, settings, NOON), 0.5)
                self.assertLess(abs(answer["model"]["request_hit_rate_gap"]), 0.005)

    def test_a_restart_loses_neither_the_model_nor_the_caches(self):
        lines = list(self.lines(SECOND_USE))
        self.ship((line for line in lines if line[0] < NOON))
        with open(self.dir / "a.csv", "a") as log:
            log.writelines(line for time, line in lines if NOON <= time < NOON + 3600)
        shipped = ship(
            self.dir / "a.csv", self.dir / "a.out", self.dir / "a.state", "--server", "a"
        )
        requests = [r for r in self.requests if r.time < NOON + 3600]
        answer = self.curve(shipped, NOON)
        self.assertEqual(answer["model"]["request_share"], 1)
        self.assertLess(worst_error(answer, requests, SECOND_USE, NOON), 0.5)

    def test_it_follows_a_change(self):
        changes = dict(
            shrank=dict(cache_bytes=SIZE // 2),
            grew=dict(cache_bytes=2 * SIZE),
            use=dict(min_uses=1),
        )
        for word, change in changes.items():
            with self.subTest(word):
                lines = replays.lines_with_change(self.requests, SECOND_USE, NOON, **change)
                found = cacheprint_json("fit", self.ship(lines, name=word))
                self.assertEqual(fitting.differences(found, {**SECOND_USE, **change}), {})
                (event,) = [c for c in found["changes"] if c["time"] > LEARNED]
                self.assertIn(word, event["change"])
                self.assertTrue(NOON <= event["time"] < NOON + 4 * 3600, event)

    def test_a_limit_that_shows_only_at_night_is_no_change(self):
        peak = [r for r in self.requests if r.time < fitting.EPOCH + 4 * 3600]
        settings = dict(cache_bytes=round(fitting.bytes_in(peak, 1200)), idle_expiry_s=1800)
        found = cacheprint_json("fit", self.ship(self.lines(settings)))
        self.assertEqual((fitting.differences(found, settings), found["changes"]), ({}, []))

    def test_statuses_that_no_cache_explains_get_no_model(self):
        lines = (
            (
                time,
                line.replace(",MISS,", ",HIT,")
                if int(time) % 2
                else line.replace(",HIT,", ",MISS,"),
            )
            for time, line in self.lines(SECOND_USE)
        )
        self.assertIn("no fitted model", cacheprint("fit", self.ship(lines), status=1).stderr)

    def test_the_ideal_curve_is_shipped_too(self):
        shipped = self.ship(self.lines(SECOND_USE))
        answer = cacheprint_json("curve", shipped, "--sizes", SIZES)
        self.assertLess(worst_error(answer, self.requests, {}), 0.3)
        self.assertNotIn("model", answer)


class Drift(ModelCase):
    """Three days, of which the last has two to be compared with."""

    THIRD_DAY = fitting.EPOCH + 52 * 3600

    @classmethod
    def setUpClass(cls):
        with tempfile.TemporaryDirectory() as scratch:
            cls.requests = cache.read(workload(Path(scratch) / "days", "csv", 1, 66, "web:0.6"))

    def alerts(self, shipped):
        return cacheprint_json("drift", shipped, "--model", "auto")["alerts"]

    def test_new_settings_are_not_blamed_on_the_traffic(self):
        for name, change in dict(idle=dict(idle_expiry_s=120), use=dict(min_uses=8)).items():
            with self.subTest(name):
                settings = dict(cache_bytes=30 * SIZE)
                lines = replays.lines_with_change(self.requests, settings, self.THIRD_DAY, **change)
                (alert,) = self.alerts(self.ship(lines, name=name))
                self.assertEqual(alert["kind"], "cache")
                self.assertIn("settings", alert["summary"])

    def test_a_first_model_raises_no_alert(self):
        lines, sized = list(self.lines(dict(idle_expiry_s=120))), ("--cache-size", 30 * SIZE)
        earlier = (line for line in lines if line[0] < self.THIRD_DAY)
        self.ship(earlier, *sized, "--model", "ideal")
        with open(self.dir / "a.csv", "a") as log:
            log.writelines(line for time, line in lines if time >= self.THIRD_DAY)
        files = (self.dir / f"a.{kind}" for kind in ("csv", "out", "state"))
        shipped = ship(*files, "--server", "a", *sized)
        self.assertEqual(cacheprint_json("fit", shipped)["idle_expiry_s"], 120)
        self.assertEqual(self.alerts(shipped), [])


class StoredFormats(Case):
    def test_version_1_of_the_model_its_miniatures_and_its_snapshots(self):
        # Its agent read this cache's log of the first three of the four hours in trace.csv.
        settings, stopped = dict(SECOND_USE, cache_bytes=10**6), fitting.EPOCH + 3 * 3600
        shutil.unpack_archive(DATA / "formats" / "agent-model-v1.tar.xz", self.dir)
        requests, out = cache.read(self.dir / "trace.csv"), self.dir / "out"
        self.assertEqual(fitting.differences(cacheprint_json("fit", out), settings), {})
        lines = cache.log_lines(requests, cache.Cache(**settings))
        log = cache.write_log(self.dir / "later.csv", lines, stopped)
        ship(log, out, self.dir / "state", "--server", "a")
        for since in stopped - 3600, stopped:
            how = ("--model", "auto", "--sizes", "500kB,2MB", "--since", since)
            answer = cacheprint_json("curve", out, *how)
            self.assertEqual(answer["model"]["request_share"], 1)
            self.assertLess(worst_error(answer, requests, settings, since), 0.5)


class Collector(ModelCase):
    def test_it_predicts_with_each_servers_model(self):
        collector = start_collector(self)
        self.ship(self.lines(SECOND_USE), "--pop", "x", name="new", output=collector.url)
        older = ("--pop", "y", "--model", "ideal", "--cache-size", SIZE)
        self.ship(self.lines(SECOND_USE), *older, name="old", output=collector.url)
        collector.settle()
        truth = {
            "new": true_rates(self.requests, SECOND_USE, SIZE, NOON),
            "old": true_rates(self.requests, {}, SIZE, NOON),
        }
        for server in collector.get("/v1/servers", since=NOON)["servers"]:
            wanted = truth[server["server"]]["request_hit_rate"]
            self.assertAlmostEqual(server["predicted_request_hit_rate"], wanted, delta=0.005)
        asked = dict(pop="x", since=NOON, sizes=SIZES)
        fitted, ideal = (collector.get("/v1/curve", **asked, **m) for m in ({}, {"model": "ideal"}))
        self.assertLess(worst_error(fitted, self.requests, SECOND_USE, NOON), 0.5)
        self.assertLess(worst_error(ideal, self.requests, {}, NOON), 0.5)
        both = collector.get("/v1/curve", since=NOON, as_deployed="true")
        self.assertAlmostEqual(both["model"]["request_share"], 0.5)
        (model,) = collector.get("/v1/models")["servers"]
        self.assertEqual((model["server"], fitting.differences(model, SECOND_USE)), ("new", {}))
        collector.call("/v1/curve", status=400, model="/etc/hostname")

    def test_a_change_is_an_event(self):
        collector = start_collector(self)
        lines = replays.lines_with_change(self.requests, SECOND_USE, NOON, cache_bytes=SIZE // 2)
        self.ship(lines, output=collector.url)
        (event,) = collector.get("/v1/models", since=LEARNED)["changes"][-1:]
        self.assertRegex(event["change"], r"^shrank from (29|30)\S* MB to (14|15)\S* MB$")
        brief = collector.get("/v1/models", since=LEARNED, brief="true")
        self.assertEqual((brief["servers"], brief["changes"][-1]), ([], event))
        before = collector.get("/v1/models", since=LEARNED, until=NOON)
        self.assertEqual(fitting.differences(before["servers"][0], SECOND_USE), {})


if __name__ == "__main__":
    main()
