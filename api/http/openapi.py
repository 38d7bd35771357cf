"""Completing the OpenAPI document, so that programs can generate a working client from it."""

from typing import Any

from ...analysis.runs.summary import RunResult
from ..models import Problem
from .documents import result_schema, result_schemas

WITH_RESULT = {"$ref": "#/components/schemas/RunWithResult"}


def complete(document: dict[str, Any], *, secured: bool) -> None:
    """Add what FastAPI does not know of: results, problems and the token."""
    schemas = document["components"]["schemas"]
    schemas |= {"Problem": Problem.model_json_schema(), **result_schemas()}
    result = {"result": {"anyOf": [result_schema(RunResult), {"type": "null"}]}}
    schemas["RunWithResult"] = schemas["RunStatus"] | {
        "properties": schemas["RunStatus"]["properties"] | result
    }
    for name, schema in schemas.items():
        # Generators name a class after its title, and drop all that needs one whose title repeats.
        schema["title"] = _title(name, schemas)
        # What is computed from the rest is missing in results that an earlier release stored.
        if "outcome" in schema.get("required", []) and schema["properties"]["outcome"].get("readOnly"):
            schema["required"].remove("outcome")
    if secured:
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]


def _title(name: str, names: dict[str, Any]) -> str:
    """`results.Quantity` is Quantity, unless another schema has that name too. Then it is ResultsQuantity."""
    short = name.rpartition(".")[2]
    words = (name if short in names else short).replace(".", "_").replace("-", "_").split("_")
    return "".join(word[:1].upper() + word[1:] for word in words if word not in ("", "noisebench"))
