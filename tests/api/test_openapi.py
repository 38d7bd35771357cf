import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jsonschema_rs
import pytest
from noisebench.drivers.simulator.presets import preset
from support.service import TOKEN, Served, small_bench


@pytest.fixture(scope="module")
def document(served):
    return served.http.get("/openapi.json").json()


def check(document, schema, value):
    jsonschema_rs.Draft202012Validator(schema | {"components": document["components"]}).validate(value)


def test_results_and_plans_fit_their_schemas(served, measured, document):
    answer = document["paths"]["/v1/runs/{id}/results"]["get"]["responses"]["200"]
    schema, results = answer["content"]["application/json"]["schema"], served.get(f"runs/{measured}/results")
    check(document, schema, results)
    results["results"]["curve"]["channels"]["mono"]["slope"] = "steep"
    with pytest.raises(jsonschema_rs.ValidationError):
        check(document, schema, results)
    body = document["paths"]["/v1/runs"]["post"]["requestBody"]["content"]["application/json"]
    examples = [example["value"] for example in body["examples"].values()]
    for request in [*examples, *({"plan": plan["plan"]} for plan in served.get("plans"))]:
        check(document, body["schema"], request)


def test_every_error_is_a_problem(document):
    for verbs in document["paths"].values():
        for operation in verbs.values():
            for status, response in operation["responses"].items():
                assert status < "4" or list(response["content"]) == ["application/problem+json"]


def test_no_step_of_a_plan_takes_a_path(document):
    steps = {
        name: schema for name, schema in document["components"]["schemas"].items() if name.endswith("Step")
    }
    assert steps
    assert '"format": "path"' not in json.dumps(steps)


def test_no_title_of_a_schema_repeats(document):
    titles = Counter(schema["title"] for schema in document["components"]["schemas"].values())
    assert [title for title, uses in titles.items() if uses > 1] == []


@pytest.mark.extended
def test_a_generated_client_does_a_whole_run(served, document, tmp_path):
    python = os.environ.get("NOISEBENCH_OPENAPI_PYTHON")
    if not python:
        pytest.skip("set NOISEBENCH_OPENAPI_PYTHON to a Python that has openapi-python-client")
    (tmp_path / "openapi.json").write_text(json.dumps(document))
    # Its formatting would take longer than all the rest.
    (tmp_path / "config.json").write_text('{"post_hooks": []}')

    def output(*arguments):
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run(
            [python, "-P", *arguments], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    options = "--path openapi.json --config config.json --meta none --output-path line_client"
    remarks = output("-m", "openapi_python_client", "generate", *options.split())
    assert "warning" not in remarks.lower(), remarks
    seen = json.loads(
        output(Path(__file__).parents[1] / "support" / "generated_client_main.py", served.url, TOKEN)
    )
    assert seen.pop("slopes") == pytest.approx([preset("mono").gain_dn_per_e] * 4, rel=0.05)
    assert seen == {
        "outcomes": ["pass"] * 3,
        "listed": True,
        "yield": 1,
        "report": True,
        "removed": [204, 204],
    }


@pytest.mark.extended
@pytest.mark.timeout(1200)
def test_schemathesis_finds_no_server_error_or_schema_violation(tmp_path):
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,"
        "response_schema_conformance,negative_data_rejection,unsupported_method,ignored_auth,use_after_free"
    )
    with Served(tmp_path, small_bench(tmp_path), token=TOKEN) as service:
        run_id = service.done("quick")

        def fuzz(*options):
            command = [
                sys.executable,
                "-m",
                "schemathesis.cli",
                "run",
                f"{service.url}/openapi.json",
                *options,
            ]
            command += ["--checks", checks, "--seed", "1", "--max-examples", "20", "--request-timeout", "120"]
            command += ["--header", f"Authorization: Bearer {TOKEN}", "--suppress-health-check", "all"]
            done = subprocess.run(
                command, cwd=tmp_path, env=os.environ | {"NO_PROXY": "*"}, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stdout + done.stderr
            assert "passed" in done.stdout, done.stdout

        # First with a real run, so that the answers of success are checked; then with made-up ids and plans.
        config = tmp_path / "schemathesis.toml"
        config.write_text(
            f'[parameters]\n"path.id" = "{run_id}"\n"path.burst" = "curve-lit"\n"query.run" = "{run_id}"\n'
        )
        fuzz("--include-method", "GET", "--phases", "examples,coverage,fuzzing")
        config.write_text('[parameters]\n"query.wait" = 0\n')
        fuzz("--exclude-path-regex", "/events$")
