"""`advise` on synthetic logs with planted faults, against exact replays by harness/sites.py."""

import functools
import gzip
import random
import time
import zlib
from collections import Counter

from harness import Case, cache, cacheprint, cacheprint_json, csv_rows, main, sites
from harness.sites import Setup, causes, kinds, rates

PROMISE = 0.005
FULL = dict(cache_bytes=40e6)


@functools.cache
def site(count=30_000, seed=1):
    return sites.visits(count, seed)


class Advice(Case):
    def advise(self, trace, setup=Setup(), *words, promise=PROMISE, **how):
        """The answer, once each promise in it has been checked."""
        self.log = sites.write_log(self.dir / "access.log", trace, setup, **how)
        answer = cacheprint_json("advise", self.log, *words)
        start, together = how.get("start", 0), setup
        for action in answer["actions"]:
            if action["kind"] == "drop_param":
                self.assertFalse(sites.DECOYS & set(action["subject"].split(",")), action)
            self.assert_kept(action, setup.after(action).hit_rates(trace, start), promise)
            together = together.after(action)
        self.assert_kept(answer["together"], together.hit_rates(trace, start), promise)
        return answer

    def assert_kept(self, promise, truth, delta):
        for promised, real in zip(rates(promise), truth):
            self.assertAlmostEqual(promised, real, delta=delta, msg=promise)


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

    def test_a_version_stays_where_another_parameter_makes_every_url_new(self):
        for name in ("v", "build"):
            trace = [
                v._replace(query=tuple((name if n == "v" else n, x) for n, x in v.query))
                for v in site(10_000)
            ]
            answer = self.advise(sites.with_params(trace, 1, "zx"))
            self.assertEqual(kinds(answer), [("drop_param", "zx")])

    def test_a_parameter_that_the_key_already_lacks_is_left_alone(self):
        trace = sites.with_params(site(), 0.3, "fbclid")
        self.assertEqual(kinds(self.advise(trace, Setup(dropped={"fbclid"}))), [])

    def test_a_warm_cache_does_not_hide_a_parameter_with_few_values(self):
        trace = sites.with_params(site(60_000), 0.6, "utm_source", values=6)
        answer = self.advise(trace, Setup(FULL), start=30_000, promise=0.015)
        self.assertIn(("drop_param", "utm_source"), kinds(answer))

    def test_a_signature_needs_judgement(self):
        [action] = self.advise(sites.with_params(site(), 0.3, "signature"))["actions"]
        self.assertTrue(action["needs_judgement"])

    def test_etags_overrule_equal_sizes_and_vouch_for_a_doubtful_name(self):
        def subjects(name, etag_of):
            rows, seen = [], set()
            for v in sites.with_params(site(), 0.4, name, values=5):
                url = sites.url_of(v)
                status = "HIT" if url in seen else "MISS"
                rows.append(
                    f"{v.time},{url},{v.size},{status},e{zlib.crc32(etag_of(v).encode())}\n"
                )
                seen.add(url)
            log = self.write("etags.csv", "time,url,size,cache,etag\n" + "".join(rows))
            return {a["subject"]: a["evidence"] for a in cacheprint_json("advise", log)["actions"]}

        def without_theme(v):
            return sites.url_of(v._replace(query=tuple(p for p in v.query if p[0] != "theme")))

        self.assertEqual(subjects("utm_source", sites.url_of), {})
        self.assertIn("the same ETag too", subjects("theme", without_theme)["theme"])
        self.assertEqual(kinds(self.advise(sites.with_params(site(), 0.4, "theme", values=5))), [])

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


class Hosted(Case):
    def test_a_hosted_cdn_gets_the_name_of_its_setting(self):
        fields = "date time sc-bytes cs-method cs(Host) cs-uri-stem sc-status cs-uri-query"
        rows = [f"#Version: 1.0\n#Fields: {fields} x-edge-result-type\n"]
        trace = sites.with_params(site(10_000), 0.3, "zx")
        for v, result in zip(trace, Setup().serve(trace)):
            at = time.strftime("%Y-%m-%d\t%H:%M:%S", time.gmtime(v.time))
            query = sites.url_of(v).partition("?")[2] or "-"
            cells = at, v.size, "GET", v.host, v.path, 200, query, result.status.title()
            rows.append("\t".join(map(str, cells)) + "\n")
        log = self.write("cloudfront.log", "".join(rows))
        [action] = cacheprint_json("advise", log)["actions"]
        self.assertRegex(action["config"], "^# CloudFront, cache policy, .* except zx\n$")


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
        self.assertIn("add --override-ttl, or give it to `cacheprint advise`", curve.stderr)
        words = "--directives", "ttl", "--ttl", "web=60s", "--override-ttl", "--sizes", "1TB"
        tried = csv_rows(cacheprint("curve", self.log, *words, "--exact", "--csv").stdout)
        whole = next(row for row in tried if row["class"] == "*")
        truth = Setup(ttls=dict(web=60)).hit_rates(site())[0]
        self.assertAlmostEqual(float(whole["request_hit_rate"]), truth, delta=0.002)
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

    def test_a_fifo_cache_is_told_of_lru(self):
        trace = site()
        text = "".join(
            f"{v.time},{sites.url_of(v)},{v.size},{result.status}\n"
            for v, result in zip(trace, Setup(dict(FULL, policy="fifo")).serve(trace))
        )
        answer = cacheprint_json("advise", self.write("fifo.csv", "time,url,size,cache\n" + text))
        [point] = [a for a in answer["actions"] if a["kind"] == "policy"]
        self.assertEqual(point["subject"], "lru")
        self.assert_kept(point, Setup(FULL).hit_rates(trace), PROMISE)

    def test_slices_for_ranges_of_large_objects(self):
        chance, mib, size = random.Random(1), 1 << 20, 64 << 20
        whole, sliced = cache.Cache(cache_bytes=8 * size), cache.Cache(cache_bytes=8 * size)
        rows, hits = [], 0
        for i in range(8000):
            film, part = int(200 ** chance.random()), min(63, int(chance.expovariate(0.5)))
            status = whole.serve(cache.Request(i, film, size, "video")).status
            span = f"bytes {part * mib}-{(part + 1) * mib - 1}/{size}"
            rows.append(
                (i, film, part, f"{sites.EPOCH + i},/{film}.mp4,206,{mib},{span},{status}\n")
            )
        header = "time,url,status,bytes,content_range,cache\n"
        log = self.write("ranges.csv", header + "".join(row[3] for row in rows))
        first = cacheprint_json("advise", log, "--server-model", "nginx")["actions"][0]
        self.assertEqual(first["kind"], "slice")
        self.assertIn("proxy_set_header Range $slice_range;", first["config"])
        for i, film, part, _ in rows:
            key = film, part * mib // first["value"]
            hits += (
                sliced.serve(cache.Request(i, key, int(first["value"]), "video")).status == "HIT"
            )
        self.assertAlmostEqual(first["request_hit_rate"], hits / len(rows), delta=0.015)

    def test_servers_that_share_a_catalogue(self):
        requests = [cache.Request(v.time, sites.url_of(v), v.size, v.cls) for v in site()]
        lines = []
        for i in range(3):
            lines += cache.log_lines(requests[i::3], cache.Cache(cache_bytes=20e6), f"edge{i}")
        log = self.write("pop.csv", cache.HEADER + "".join(line for _, line in sorted(lines)))
        answer = cacheprint_json("advise", log)
        first = answer["actions"][0]
        self.assertEqual(first["kind"], "url_hashing")
        pooled = Setup(dict(cache_bytes=60e6)).hit_rates(site())
        self.assertAlmostEqual(first["request_hit_rate"], pooled[0], delta=0.01)

        [size] = {p["value"] for p in answer["curves"] if p["kind"] == "shield"}
        edges, shield = [cache.Cache(cache_bytes=20e6) for _ in "abc"], cache.Cache(
            cache_bytes=size
        )
        hits = sum(
            edges[i % 3].serve(r).status in cache.HITS or shield.serve(r).status in cache.HITS
            for i, r in enumerate(requests)
        )
        [point] = [p for p in answer["curves"] if p["kind"] == "shield"]
        self.assertAlmostEqual(point["request_hit_rate"], hits / len(requests), delta=PROMISE)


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

    def test_a_full_cache_gets_no_harmful_advice_and_more_room_only_if_that_pays(self):
        for seed in range(20):
            with self.subTest(seed):
                setup = Setup(dict(cache_bytes=(10 + seed / 2) * 1e6, min_uses=1 + seed % 2))
                answer = self.advise(sites.visits(8000, seed, 1000), setup, promise=0.015)
                self.assertLessEqual({k for k, _ in kinds(answer)}, {"size", "admission"})
                self.assertTrue(all(a["usd_per_month"] > 0 for a in answer["actions"]))
        quiet = sites.visits(8000, 1, 1000, seconds=30 * sites.DAY)
        answer = self.advise(quiet, Setup(dict(cache_bytes=25e6)))
        self.assertEqual(kinds(answer), [])
        self.assertRegex(answer["advice"], "^Nothing is worth changing.*costs more than it saves")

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
