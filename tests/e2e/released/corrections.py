"""The results that the release got wrong, and what they should be.

Each entry is (case, field, right value, reason). A failing test prints the case and the field. The
value replaces the field whole, be it a number, a row or a table, GONE removes it, and a function
is given the released value. Take the value from outside the program, as from a replay, and say in
the reason where it came from.
"""

import json
from collections import namedtuple

from harness import DATA


class Gone:
    def __repr__(self):
        return "absent"


GONE = Gone()
VARIES = "(varies)"
Near = namedtuple("Near", "value within")

CORRECTIONS = []

NO_CACHE_ASKED = (
    "Line 55 of nginx-json.log has no cache status, as its key was too long for nginx to ask the "
    "cache. The values are the release's own for that log with BYPASS as that line's status."
)
for case, values in json.loads((DATA / "released" / "no-cache-asked.json").read_text()).items():
    CORRECTIONS += [(case, field, value, NO_CACHE_ASKED) for field, value in values.items()]

SIZES = "10MB,100MB,1GB"

ANOTHER_SAMPLE = (
    "The sampled stack keeps another sample than the release's did. Each figure stays within the "
    "sampling error of the release's own. It applies the horizon when it is full, which is at "
    "other times, so the figures for a cache of any size may come nearer to the release's for "
    "--exact."
)
EXACT_FOOTPRINT_BYTES, MOST_LOST_TO_HORIZON = 35751261378, 0.011


def within_sampling_error(value, name=""):
    if name == "advice":
        return VARIES
    if name == "never_hits":
        return [
            {key: x if isinstance(x, str) else Near(x, 0.02 * x) for key, x in row.items()}
            for row in value
        ]
    if isinstance(value, dict):
        return {key: within_sampling_error(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [within_sampling_error(item, name) for item in value]
    if name == "footprint_bytes":
        return Near((EXACT_FOOTPRINT_BYTES + value) / 2, (EXACT_FOOTPRINT_BYTES - value) / 2)
    if name.startswith("best_"):
        return Near(value, MOST_LOST_TO_HORIZON)
    if value and name.endswith(("hit_rate", "offload", "margin")):
        return Near(value, 0.001)
    if value and name.endswith(("age_s", "occupancy_bytes")):
        return Near(value, 0.01 * value)
    return value


for form in ("/csv", "/json"):
    case = f"curve bust.csv --memory 1MiB --horizon 1d --sizes {SIZES}"
    CORRECTIONS.append((case, form, within_sampling_error, ANOTHER_SAMPLE))

# ---- Separate servers ----

EDGES, FLEET = "edge1.fd edge2.fd", "edge1.fd edge2.fd edge3.fd"
PRICES = "--storage-cost 2 --miss-cost 0.02 --parent-storage-cost 1 --child-miss-cost 0.002"


def in_both_forms(case, field, value, reason):
    return [(case, f"/{form}{field}", value, reason) for form in ("csv", "json")]


POOLED_AS_TODAY = (
    "Today's figures were those of one pooled cache. The values are the release's own for "
    "--as-deployed, at the servers' sizes and at twice and half of them."
)
# The total in MB, the hit rates by requests and by bytes, and by bytes when doubled and halved.
AS_DEPLOYED = {
    (300, 0.368408, 0.283912, 0.385294, 0.173642): [
        (f"curve {EDGES} --sizes {SIZES}", "/json"),
        (f"curve {FLEET} --pop sea --sizes {SIZES}", "/json"),
        (f"report {EDGES}", "/data/0/curve"),
        ("curve of /v1/snapshots?pop=sea&by-server=true", ""),
    ],
    (310, 0.315864, 0.285256, 0.386748, 0.176968): [
        ("/v1/curve", "/body"),
        (f"/v1/curve?sizes={SIZES}&resolution=hours", "/body"),
        (f"/v1/curve?sizes={SIZES} after a backup", "/body"),
        ("curve of /v1/snapshots", ""),
        ("curve of /v1/snapshots?resolution=hours&settled=true", ""),
        ("curve of a collector's URL", ""),
    ],
    (310, 0.323555, 0.289650, 0.420936, 0.181897): [
        (
            f"/v1/curve?sizes={SIZES}&since=1767229200&until=2026-01-01T04:00:00Z&settled=true",
            "/body",
        ),
    ],
}
for (total_mb, *rates), places in AS_DEPLOYED.items():
    predicted = {"request_hit_rate": rates[0], "byte_hit_rate": rates[1]}
    advice = f"At {total_mb} MB: " + ", ".join(f"{100 * rate:.1f}%" for rate in rates)
    for case, place in places:
        CORRECTIONS.append((case, f"{place}/predicted", predicted, POOLED_AS_TODAY))
        CORRECTIONS.append((case, f"{place}/advice", advice, POOLED_AS_TODAY))

POOLED_ANSWER = (
    "The whole answer was for one pooled cache, and the release cannot give it as deployed. The "
    "fields must stay, and cli/test_deployed.py holds their figures to replays of the servers."
)


def any_figures(value):
    """The same fields, with any values. A list may have any length."""
    if isinstance(value, dict):
        return {key: any_figures(item) for key, item in value.items()}
    return VARIES


HOURLY_PRICES = "storage-cost=2&miss-cost=0.02&class-miss-cost=video=0.1&hour-factor=2-4=3"
for case in ("/v1/size?byte-hit-rate=0.3", f"/v1/size?{HOURLY_PRICES}"):
    CORRECTIONS.append((case, "/body", any_figures, POOLED_ANSWER))
for weight in ("byte", "request"):
    field = f"/body/{weight}_hit_rate_margin"
    CORRECTIONS.append(("/v1/size?byte-hit-rate=0.999", field, VARIES, POOLED_ANSWER))
for part in (
    *(
        "curve/" + name
        for name in "rows classes never_hits exact footprint_bytes merge merged_windows".split()
    ),
    "heatmap/cells",
    "heatmap/reuse",
    "series/points",
):
    CORRECTIONS.append((f"report {EDGES}", f"/data/0/{part}", any_figures, POOLED_ANSWER))

VIEWS_DISAGREED = (
    "A view's hit rates were shares of other traffic than curve's. The values are the release's "
    "own for curve with that --directives."
)
for row, rates in {
    1: (0.023853, 0.008917),
    2: (0.02276, 0.008835),
    4: (0.143565, 0.095101),
    5: (0.116897, 0.078408),
    7: (0.422078, 0.33702),
    8: (0.284769, 0.222649),
}.items():
    for name, rate in zip(("request_hit_rate", "byte_hit_rate"), rates):
        case = f"curve http.csv --views --sizes {SIZES}"
        CORRECTIONS += in_both_forms(case, f"/rows/{row}/{name}", rate, VIEWS_DISAGREED)

BEFORE_A_PARENT = (
    "Before a parent there are its children, and not children that divide its size. The values "
    "are the release's own for --as-deployed, from scans with the children's --cache-size."
)
for row, values in enumerate(
    [
        (0.222907, 0.080676, 55514680),
        (0.072928, 0.02631, 6354826),
        (0.285487, 0.316443, 5035573),
        (0.05697, 0.051533, 25029735),
        (0.2559, 0.213119, 19094546),
    ]
):
    for name, value in zip(("request_hit_rate", "byte_hit_rate", "occupancy_bytes"), values):
        case = f"mix {FLEET} --behind 20MB --sizes 100MB"
        CORRECTIONS += in_both_forms(case, f"/rows/{row}/before_{name}", value, BEFORE_A_PARENT)

MODEL_CAME_FIRST = "The model's rows of 100% from a short log came first. They are the same rows."


def measured_first(rows):
    return sorted(rows, key=lambda row: row["method"] != "measured")


for case in (
    f"hierarchy day.fd --children 4 {PRICES}",
    f"hierarchy {EDGES} {PRICES} --parent-fixed-cost '10 once + 0.1/month' --years 3",
):
    CORRECTIONS += in_both_forms(case, "/rows", measured_first, MODEL_CAME_FIRST)
case = "/v1/hierarchy?pop=sea&storage-cost=2&miss-cost=0.02&child-miss-cost=0.002"
CORRECTIONS.append((case, "/body/rows", measured_first, MODEL_CAME_FIRST))
