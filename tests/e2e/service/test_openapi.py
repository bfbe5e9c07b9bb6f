"""Holds a live collector and docs/openapi.yaml to each other."""

import fnmatch
import json
import re
import unittest
from pathlib import Path

from harness import ROOT, TOOLS, Case, cacheprint, debian, main, run
from harness.busy import CONFIG, BusyCase
from harness.collector import start_collector
from harness.webhook import Webhook
from harness.fleet import EPOCH, spoiled

yaml, jsonschema = debian.module("yaml"), debian.module("jsonschema")
API = yaml.safe_load((ROOT / "docs" / "openapi.yaml").read_text())
OPERATIONS = [(method.upper(), path) for path, item in API["paths"].items() for method in item]
STANDARD = Path("/usr/share/openapi-specification/schemas/v3.0/schema.json")

PRICES = "storage-cost=0.02&miss-cost=0.02"
# The queries that an operation is tried with, if not just the empty one.
QUERIES = {
    "/v1/curve": ["", "pop=sea", "fine", "as-deployed", "pooled", "mix=web*2", "behind=10MB"],
    "/v1/size": ["request-hit-rate=0.1", "target=web=0.1", f"pop=sea&{PRICES}"],
    "/v1/partition": ["size=1GB", "size=1GB&target=web=0.1"],
    "/v1/hierarchy": [f"{PRICES}&child-miss-cost=0.01"],
    "/v1/mix": ["", "mix=web*2"],
    "/v1/pops": ["", "since=1"],
    "/v1/servers": ["", "until=1000"],
    "/v1/series": ["", "server=sea1&step=6h"],
}


def resolved(node):
    while "$ref" in node:
        keys, node = node["$ref"].split("/")[1:], API
        for key in keys:
            if key not in node:
                raise AssertionError(f"docs/openapi.yaml lacks {'/'.join(keys)}. Write it there")
            node = node[key]
    return node


def strict(schema):
    """The schema in plain JSON Schema, and refusing any field that it does not describe."""
    schema = dict(resolved(schema))
    if "allOf" in schema:
        parts = [strict(part) for part in schema.pop("allOf")]
        return {
            "type": "object",
            "required": sorted({name for part in parts for name in part.get("required", [])}),
            "properties": {name: s for part in parts for name, s in part["properties"].items()},
            "additionalProperties": False,
        }
    if schema.pop("nullable", False):
        schema["type"] = [schema["type"], "null"]
    for key in "items", "additionalProperties":
        if isinstance(schema.get(key), dict):
            schema[key] = strict(schema[key])
    for key in {"anyOf", "oneOf"} & set(schema):
        schema[key] = [strict(choice) for choice in schema[key]]
    if "properties" in schema:
        schema["properties"] = {name: strict(s) for name, s in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    return schema


def faults(errors):
    for error in errors:
        yield from faults(error.context)
        yield f"{'.'.join(map(str, error.absolute_path))}: {error.message[:200]}"


def examples(path):
    """Real paths for one with a template."""
    path = path.replace("{id}", "1")
    return sorted({path.replace("{planner}", name) for name in ("provision", "place")})


def hold(collector, method, path, url=None, status=200, body=None):
    """Makes a request, and fails unless the answer is as the file says."""
    url = url or path
    got, media, answer = collector.exchange(url, body, method=method)
    if got != status:
        raise AssertionError(f"{method} {url} gave {got}, not {status}: {answer[:500]!r}")
    responses = API["paths"][path][method.lower()]["responses"]
    content = resolved(responses.get(str(status)) or responses["default"])["content"]
    if media not in content:
        raise AssertionError(f"{method} {url} gave {media}, not {list(content)}")
    if media == "application/json":
        validator = jsonschema.Draft4Validator(strict(content[media]["schema"]))
        found = list(faults(validator.iter_errors(json.loads(answer))))
        if found:
            told = "\n".join(found[:12])
            raise AssertionError(f"{method} {url} is not as docs/openapi.yaml says:\n{told}")


class Document(unittest.TestCase):
    def test_it_is_openapi(self):
        if not STANDARD.exists():
            self.skipTest("openapi-specification is not installed. Run scripts/packages.sh test")
        validator = jsonschema.Draft4Validator(json.loads(STANDARD.read_text()))
        self.assertEqual(list(faults(validator.iter_errors(API)))[:5], [])

    def test_every_route_in_the_code_is_in_it(self):
        routes = run(TOOLS / "routes").stdout.splitlines()
        self.assertIn("POST /v1/snapshots", routes)
        described = [" ".join(operation) for operation in OPERATIONS]
        of_the_api = [route for route in routes if not re.fullmatch(r"GET /(web/.*)?", route)]
        missing = [route for route in of_the_api if not fnmatch.filter(described, route)]
        self.assertEqual(missing, [], "Run `make docs` for a command; write in any other route")


class Busy(BusyCase):
    def test_every_operation_answers_as_described(self):
        for method, path in OPERATIONS:
            body = self.frames[0] if (method, path) == ("POST", "/v1/snapshots") else None
            if path == "/v1/alerts/test":  # this collector has no webhook
                continue
            for url in examples(path):
                for query in QUERIES.get(path, [""]):
                    with self.subTest(f"{method} {url}?{query}"):
                        hold(self.collector, method, path, f"{url}?{query}", body=body)

    def test_every_parameter_is_known_and_its_default_is_taken(self):
        def refusal(url, name, value):
            # The parameter after it is always refused, so that nothing is computed.
            return self.collector.get(url, status=400, **{name: value, "zzz": 1})["error"]

        for path in (path for method, path in OPERATIONS if method == "GET"):
            for parameter in map(resolved, API["paths"][path]["get"].get("parameters", [])):
                if parameter["in"] != "query":
                    continue
                url, name, schema = examples(path)[0], parameter["name"], parameter["schema"]
                with self.subTest(path, name=name):
                    self.assertNotRegex(refusal(url, name, EPOCH), f"'{name}'")
                    values = [schema[key] for key in ("default", "minimum") if key in schema]
                    for value in values + schema.get("enum", []):
                        self.assertIn("unknown option 'zzz'", refusal(url, name, value))

    def test_refusals_are_as_described(self):
        for method, path, url, status, body in (
            ("POST", "/v1/snapshots", None, 400, b""),
            ("POST", "/v1/snapshots", None, 400, self.frames[1] + spoiled(self.frames[0])),
            ("GET", "/v1/series", "/v1/series?step=soon", 400, None),
            ("GET", "/v1/plans/{id}", "/v1/plans/99999", 404, None),
            ("GET", "/v1/curve", "/v1/curve?pop=nowhere", 422, None),
            ("GET", "/v1/size", "/v1/size?byte-hit-rate=0.999", 422, None),
        ):
            hold(self.collector, method, path, url, status, body)

    def test_a_field_that_is_missing_wrong_or_not_described_is_caught(self):
        validator = jsonschema.Draft4Validator(strict(API["components"]["schemas"]["Curve"]))
        curve = self.collector.get("/v1/curve")
        row = curve["rows"][0]
        self.assertTrue(validator.is_valid(curve))
        for bad in {"size": 1}, {**row, "byte_hit_rate": 80}, {**row, "colour": "red"}:
            self.assertFalse(validator.is_valid({**curve, "rows": [bad]}), bad)


class Empty(Case):
    def test_a_new_collector_answers_as_described(self):
        collector = start_collector(self)
        for name in "status", "pops", "servers", "series", "alerts", "plans", "set-aside":
            hold(collector, "GET", f"/v1/{name}")
        hold(collector, "POST", "/v1/plans", status=409)

    def test_a_test_alert_is_answered_as_described(self):
        hold(start_collector(self, name="none"), "POST", "/v1/alerts/test", status=409)
        webhook = Webhook(self)
        collector = start_collector(self, "--alert-webhook", webhook.url)
        for webhook.refusing, status in (False, 200), (400, 502):
            hold(collector, "POST", "/v1/alerts/test", status=status)

    def test_failed_plans_are_as_described(self):
        config = json.dumps(CONFIG).replace('"1Gbps"', "1").replace('"sea"', '"lax"')
        collector = start_collector(self, "-c", self.write("collector.yaml", config))
        log = self.write("log.csv", f"{EPOCH},a,1000000\n{EPOCH + 60},a,1000000\n")
        cacheprint("scan", log, "-o", self.dir / "a.fd")
        collector.post(self.dir / "a.fd")
        collector.settle()
        for path in "/v1/plans", "/v1/plans/provision", "/v1/plans/place":
            hold(collector, "POST", path, status=422)

    def test_only_healthz_needs_no_token(self):
        collector = start_collector(self, "--listen-token-file", self.write("token", "secret"))
        for method, path in OPERATIONS:
            is_open = API["paths"][path][method.lower()].get("security") == []
            hold(collector, method, path, examples(path)[0], 200 if is_open else 401)


if __name__ == "__main__":
    main()
