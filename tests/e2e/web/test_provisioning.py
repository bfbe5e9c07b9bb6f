"""The Provisioning page in a browser, on a live collector."""

from harness import main
from harness.browser import PageCase
from harness.rollout import APART, EVEN, PIN_APART, SITES, Rollout


class Provisioning(Rollout, PageCase):
    def show(self):
        self.origin = self.collector.url + "/"
        self.page.open(self.origin + "#/provisioning")

    def column(self, table, title):
        return [row[title] for row in self.page.table(table)]

    def write_today(self, shares):
        rows = "".join(f"{name},{site},{share}\n" for (name, site), share in shares.items())
        self.write("today.csv", "class,site,share\n" + rows)

    def test_a_site_over_its_capacity_at_peak_is_flagged_on_the_newest_traffic(self):
        sites = [{**SITES[0], "capacity_bps": 2.5e6}, {**SITES[1], "capacity_bps": 5e6}]
        self.begin(sites=sites, **PIN_APART)
        self.plan()
        self.show()
        self.assertEqual(self.column("sites", "At peak"), ["40.0%", "60.0%"])
        self.assertEqual(self.page.texts(".notice.bad"), [])

        # No plan fits twice the load, and the standing one still fits the mean.
        self.send(EVEN, times=2)
        self.assertEqual(self.plan()["outcome"], "held")
        self.show()
        self.assertEqual(self.column("sites", "Of capacity"), ["60.0%", "90.0%"])
        self.assertEqual(self.column("sites", "At peak"), ["80.0%", "120.0%, over"])
        self.assertEqual(self.page.tiles()["Fullest at peak"], "120.0%")
        self.assertIn("1 site over capacity: b at 120.0%", self.page.text(".notice.bad"))

    def test_moves_that_todays_file_has_made_are_no_longer_listed(self):
        self.write_today(EVEN)
        self.begin(today="today.csv", **PIN_APART)
        self.plan()
        self.show()
        self.assertEqual(self.column("moves", "Class"), ["video", "web"])
        self.assertIn("Make 2 moves", self.page.text())

        self.write_today(APART)
        self.reconfigure(today="today.csv", **PIN_APART)
        self.assertEqual(self.plan()["outcome"], "held")
        self.show()
        self.assertEqual(self.page.texts("#moves"), [])
        self.assertNotIn("Make 2 moves", self.page.text())
        self.assertEqual(self.page.text("#progress"), "The plan is in force.")
        self.assertEqual(self.column("shares", "Today"), self.column("shares", "Plan"))
        self.assertEqual(self.page.tiles()["The plan saves"], "0.0%")

    def test_a_clusters_share_is_shown_at_its_servers(self):
        sites = [
            {**SITES[0], "parent": "west", "capacity_bps": 12e6},
            {**SITES[1], "parent": "west", "capacity_bps": 4e6},
            {**SITES[1], "parent": "east", "site": "c"},
        ]
        self.write_today({("web", "west"): 1, ("video", "west"): 0.4, ("video", "east"): 0.6})
        self.begin(sites=sites, today="today.csv", **PIN_APART)
        self.plan()
        self.show()
        today = {(row["Class"], row["Site"]): row["Today"] for row in self.page.table("shares")}
        web = {("web", "a"): "75.0%", ("web", "b"): "25.0%"}
        video = {("video", "a"): "30.0%", ("video", "b"): "10.0%", ("video", "c"): "60.0%"}
        self.assertEqual(today, {**web, **video})
        bars = [data for _, data in self.page.chart("today")]
        self.assertAlmostEqual(sum(map(sum, bars)), 4e6, delta=1e4)

    def test_with_no_file_it_follows_the_servers(self):
        self.begin(**PIN_APART)
        self.plan()
        self.send({("web", "a"): 0.5, ("web", "b"): 0.5, ("video", "b"): 1})
        self.show()
        self.assertRegex(self.page.text("#progress"), r"^75\.0% of the way .* 500 kbps is still")
        self.assertEqual(self.column("moves", "Class"), ["web"])
        self.page.resize(375, 700)
        self.show()
        self.assertEqual(self.page.overflow_px(), 0)

    def test_where_today_is_not_known_it_says_how_to_tell(self):
        self.begin(sites=[{**SITES[0], "site": "elsewhere"}])
        self.plan()
        self.show()
        self.assertIn("name each site as its agent's --server", self.page.text())
        self.assertEqual(self.page.tiles()["Midgress today"], "–")


if __name__ == "__main__":
    main()
