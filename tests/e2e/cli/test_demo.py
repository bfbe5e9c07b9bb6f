"""The demo: every stage's answer is printed, and nothing is left behind."""

import gzip
import os
import re

from harness import DATA, Case, cacheprint, main


class Demo(Case):
    def demo(self, *words, **more):
        scratch = self.dir / "scratch"
        scratch.mkdir()
        done = cacheprint("demo", *words, env={**os.environ, "TMPDIR": str(scratch)}, **more)
        self.assertEqual(list(scratch.iterdir()), [])
        return done

    def assert_has_both_plans(self, text):
        self.assertIn("The plan's midgress is", text)
        self.assertIn("A month's costs", text)

    def test_synthetic_caches_get_what_is_predicted(self):
        text = " ".join(self.demo().stdout.split())
        found = re.findall(r"predicted hit rate is (\S+)% .*? shows hits for (\S+)%", text)
        self.assertEqual(len(found), 2)
        for predicted, observed in found:
            self.assertAlmostEqual(float(predicted), float(observed), delta=0.3)
        self.assert_has_both_plans(text)

    def test_a_log_of_ones_own(self):
        log = DATA / "logs" / "nginx-combined.log"
        text = self.demo(self.write("my access.log.gz", gzip.compress(log.read_bytes()))).stdout
        totals = re.search(r"\d+ requests and \S+ \w+", cacheprint("curve", log).stdout)[0]
        self.assertIn(totals, text)
        self.assert_has_both_plans(text)

    def test_a_file_that_is_no_log(self):
        said = self.demo(self.write("notes.txt", "dear diary\n"), status=1).stderr
        self.assertIn("notes.txt", said)
        self.assertIn("--format", said)


if __name__ == "__main__":
    main()
