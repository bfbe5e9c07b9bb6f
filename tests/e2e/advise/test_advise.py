"""`advise` on synthetic logs with planted faults, against exact replays by harness/sites.py."""

import functools
import gzip
import zlib
from collections import Counter

from harness import Case, cache, cacheprint, cacheprint_json, main, sites
from harness.sites import Setup

PROMISE = 0.005
FULL = dict(cache_bytes=40e6)


@functools.cache
def site(count=30_000, seed=1):
    return sites.visits(count, seed)


def kinds(answer):
    return [(a["kind"], a["subject"] or a["class"]) for a in answer["actions"]]


def rates(row):
    return row["request_hit_rate"], row["byte_hit_rate"]


def causes(answer, name="*", weight="requests"):
    return {c["cause"]: c[weight] for c in answer["causes"] if c["class"] == name and c[weight]}


class Advice(Case):
    def advise(self, trace, setup=Setup(), *words, **how):
        """The answer, once each promise in it has been checked."""
        self.log = sites.write_log(self.dir / "access.log", trace, setup, **how)
        answer = cacheprint_json("advise", self.log, *words)
        start, together = how.get("start", 0), setup
        for action in answer["actions"]:
            if action["kind"] == "drop_param":
                self.assertFalse(sites.DECOYS & set(action["subject"].split(",")), action)
            self.assert_kept(action, setup.after(action).hit_rates(trace, start), start)
            together = together.after(action)
        self.assert_kept(answer["together"], together.hit_rates(trace, start), start)
        return answer

    def assert_kept(self, promise, truth, start=0):
        # What a changed cache would have held before the log began cannot be known.
        for promised, real in zip(rates(promise), truth):
            self.assertAlmostEqual(promised, real, delta=0.04 if start else PROMISE, msg=promise)


class Keys(Advice):
    def test_a_parameter_that_is_new_on_every_request(self):
        answer = self.advise(sites.with_params(site(), 0.3, "zx"), Setup(FULL))
        self.assertEqual(kinds(answer)[0], ("drop_param", "zx"))
        top = {w["by"]: w["name"] for w in answer["who"][::-1] if w["cause"] == "key_variant"}
        self.assertEqual((top["parameter"], top["user_agent"]), ("zx", "Campaign/2"))
        self.assertEqual((top["host"], top["path"]), ("www.example.com", "/photos/"))

    def test_parameters_that_hide_each_other_are_dropped_together(self):
        answer = self.advise(sites.with_params(site(), 0.3, "gclid", "click"))
        self.assertEqual(set(answer["actions"][0]["subject"].split(",")), {"gclid", "click"})

    def test_a_parameter_that_the_key_already_lacks_is_left_alone(self):
        trace = sites.with_params(site(), 0.3, "fbclid")
        self.assertEqual(kinds(self.advise(trace, Setup(dropped={"fbclid"}))), [])

    def test_a_warm_cache_does_not_hide_a_parameter_with_few_values(self):
        trace = sites.with_params(site(60_000), 0.6, "utm_source", values=6)
        answer = self.advise(trace, Setup(FULL), start=30_000)
        self.assertIn(("drop_param", "utm_source"), kinds(answer))

    def test_a_signature_needs_judgement(self):
        [action] = self.advise(sites.with_params(site(), 0.3, "signature"))["actions"]
        self.assertTrue(action["needs_judgement"])

    def test_order_case_and_mirrors(self):
        def reorder(v, _):
            return v._replace(query=v.query[::-1])

        def mirror(v, chance):
            return v._replace(host=f"cdn{chance.randrange(2)}.example.com")

        def other_site(v, _):
            return v._replace(host="other.example", size=v.size + 7)

        def shout(v, _):
            return v._replace(host=v.host.upper())

        mirrored = sites.change_some(sites.change_some(site(), 0.4, mirror), 0.1, other_site)
        for trace, setup, subjects in (
            (sites.change_some(site(), 0.5, reorder), Setup(), {"parameter_order"}),
            (sites.change_some(site(), 0.4, shout), Setup(folds_case=False), {"host_case"}),
            (mirrored, Setup(), {"cdn0.example.com", "cdn1.example.com"}),
        ):
            [action] = self.advise(trace, setup)["actions"]
            self.assertEqual(set(action["subject"].split(",")), subjects)
        self.assertEqual(kinds(self.advise(sites.change_some(site(), 0.4, shout))), [])


class Lifetimes(Advice):
    def test_a_short_ttl_whether_or_not_it_is_logged(self):
        for has_headers in (True, False):
            trace = sites.with_ttl(site(), "image", 60)
            answer = self.advise(trace, Setup(FULL), has_headers=has_headers)
            self.assertEqual(kinds(answer)[0], ("ttl", "image"))
            curve = [p["request_hit_rate"] for p in answer["curves"] if p["kind"] == "ttl"]
            self.assertEqual(curve, sorted(curve))

    def test_the_ttl_of_what_changes_is_left_short(self):
        trace = [
            v._replace(size=v.size + int(v.time) // 60 % 1000) if v.cls == "image" else v
            for v in sites.with_ttl(site(), "image", 60)
        ]
        log = sites.write_log(self.dir / "access.log", trace, Setup())
        self.assertEqual(kinds(cacheprint_json("advise", log)), [])

    def test_a_ttl_can_be_tried_where_the_log_has_one(self):
        answer = self.advise(site(), Setup(), "--ttl", "web=60s")
        self.assertEqual((kinds(answer), answer["actions"][0]["value"]), ([("ttl", "web")], 60))
        self.assertEqual(answer["warnings"], [])
        curve = cacheprint("curve", self.log, "--directives", "ttl", "--ttl", "web=60s")
        self.assertIn("give it to `cacheprint advise`", curve.stderr)
        self.assertIn(
            "no such class", cacheprint("advise", self.log, "--ttl", "x=1", status=2).stderr
        )

    def test_what_never_changes_may_be_cacheable_and_what_does_is_not(self):
        trace = sites.unstored(sites.unstored(site(), "/photos/"), "/api/")
        trace = [
            v._replace(size=i + 1) if v.path == "/api/item" else v for i, v in enumerate(trace)
        ]
        for has_headers in (True, False):
            answer = self.advise(trace, has_headers=has_headers)
            self.assertEqual(kinds(answer), [("cacheable", "/photos/")])
            self.assertTrue(answer["actions"][0]["needs_judgement"])

    def test_limits_that_hide_each_other_are_both_found(self):
        trace = [v._replace(ttl=900) for v in site()]
        answer = self.advise(trace, Setup(dict(idle_expiry_s=600)))
        self.assertEqual(set(kinds(answer)), {("ttl", "*"), ("idle_expiry", "*")})


class Limits(Advice):
    def test_each_limit_ranks_first(self):
        for kind, settings in dict(
            idle_expiry=dict(idle_expiry_s=600),
            admission=dict(min_uses=3),
            max_object=dict(max_object_bytes=65536),
            keys=dict(max_keys=500),
            size=dict(cache_bytes=10e6),
        ).items():
            with self.subTest(kind):
                self.assertEqual(kinds(self.advise(site(), Setup(settings)))[0][0], kind)

    def test_prices_can_make_a_smaller_cache_the_advice(self):
        answer = self.advise(site(), Setup(FULL), "--storage-cost", 50, "--miss-cost", 0.01)
        [size] = [a for a in answer["actions"] if a["kind"] == "size"]
        self.assertLess(size["value"], FULL["cache_bytes"])
        more_gb = (size["origin_bytes"] - answer["today"]["origin_bytes"]) / 1e9
        less_gb = (answer["model"]["cache_bytes"] - size["value"]) / 1e9
        self.assertAlmostEqual(size["usd_per_month"], 50 * less_gb - 0.01 * 30 * more_gb, 2)

    def test_servers_that_share_a_catalogue(self):
        requests = [cache.Request(v.time, sites.url_of(v), v.size, v.cls) for v in site()]
        lines = []
        for i in range(3):
            lines += cache.log_lines(requests[i::3], cache.Cache(cache_bytes=20e6), f"edge{i}")
        log = self.write("pop.csv", cache.HEADER + "".join(line for _, line in sorted(lines)))
        first = cacheprint_json("advise", log)["actions"][0]
        self.assertEqual(first["kind"], "url_hashing")
        pooled = Setup(dict(cache_bytes=60e6)).hit_rates(site())
        self.assertAlmostEqual(first["request_hit_rate"], pooled[0], delta=0.01)


class Whole(Advice):
    def test_three_faults_at_once(self):
        trace = sites.with_params(sites.with_ttl(site(), "image", 120), 0.25, "utm_source")
        setup = Setup(dict(idle_expiry_s=1800))
        answer = self.advise(trace, setup)
        wanted = {("drop_param", "utm_source"), ("ttl", "image"), ("idle_expiry", "*")}
        self.assertEqual(set(kinds(answer)), wanted)

        truth, found = setup.causes(trace), Counter(causes(answer))
        self.assertEqual(sum(found.values()), len(trace) - truth.pop("none"))
        found["first_use"] += found.pop("key_variant")
        self.assertEqual(found, truth)
        by_class = [causes(answer, name, "bytes") for name in sites.TYPES]
        self.assertEqual(sum(map(Counter, by_class), Counter()), causes(answer, "*", "bytes"))

    def test_healthy_logs_get_no_advice(self):
        for seed in range(20):
            with self.subTest(seed):
                self.assertEqual(kinds(self.advise(sites.visits(8000, seed, 1000))), [])
        self.assertIn("Nothing is worth changing", cacheprint("advise", self.log).stdout)

    def test_a_cache_of_an_unknown_kind_still_gets_its_fault_found(self):
        slots, rows = {}, []
        for v in sites.with_params(site(), 0.3, "zx"):
            url = sites.url_of(v)
            slot = zlib.crc32(url.encode()) % 1500
            rows.append(f"{v.time},{url},{v.size},{'HIT' if slots.get(slot) == url else 'MISS'}\n")
            slots[slot] = url
        log = self.write("direct-mapped.csv", "time,url,size,cache\n" + "".join(rows))
        answer = cacheprint_json("advise", log)
        self.assertEqual(kinds(answer)[0], ("drop_param", "zx"))
        self.assertIn("do not rely on the gains", " ".join(answer["warnings"]))

    def test_the_bound_is_beladys_or_a_little_above(self):
        keys = [sites.url_of(v) for v in site(5000)]
        later, held, hits = {}, {}, 0
        next_uses = [0] * len(keys)
        for i in reversed(range(len(keys))):
            next_uses[i], later[keys[i]] = later.get(keys[i], len(keys)), i
        for key, next_use in zip(keys, next_uses):
            hits += key in held
            held[key] = next_use
            if len(held) > 100:
                del held[max(held, key=held.get)]
        rows = "".join(f"{sites.EPOCH + i},{key},1000\n" for i, key in enumerate(keys))
        log = self.write("trace.csv", "time,key,size\n" + rows)
        answer = cacheprint_json("advise", log, "--cache-size", 100_000)
        self.assertLessEqual(hits / len(keys), answer["bound"]["request_hit_rate"])
        self.assertLess(answer["bound"]["request_hit_rate"], hits / len(keys) + 0.03)
        self.assertIn("assumes", " ".join(answer["notes"]))

    def test_a_log_gives_one_answer_however_it_is_given(self):
        answer = self.advise(sites.with_params(site(), 0.3, "zx"), Setup(FULL))
        text = self.log.read_text()
        packed = self.write("access.log.gz", gzip.compress(text.encode(), 1))
        backwards = self.write("newest.log", "".join(text.splitlines(True)[::-1]))
        for words, more in (
            ([packed, "--threads", 2], {}),
            ([backwards], {}),
            (["-"], dict(input=text)),
        ):
            other = cacheprint_json("advise", *words, **more)
            self.assertEqual((other["actions"], other["who"]), (answer["actions"], answer["who"]))


if __name__ == "__main__":
    main()
