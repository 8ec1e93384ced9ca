"""The JSON Schema of scenarios, with the keys of every installed problem, set and algorithm."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gossipopt.learners import LEARNERS
from gossipopt.problems import PROBLEMS
from gossipopt.scenarios.model import Scenario
from gossipopt.scenarios.validation import keys_of
from gossipopt.sets import SETS


def scenario_schema() -> dict[str, Any]:
    tables: dict[tuple[str, str], dict[str, type[BaseModel]]] = {
        ("problem", "kind"): {name: PROBLEMS[name].Settings for name in PROBLEMS.names()},
        ("set", "kind"): {name: keys_of(SETS[name]) for name in SETS.names()},
        ("algorithm", "name"): {name: keys_of(LEARNERS[name].derive) for name in LEARNERS.names()},
    }
    models: list[type[BaseModel]] = [
        Scenario,
        *(model for variants in tables.values() for model in variants.values()),
    ]
    references, shared = models_json_schema([(model, "validation") for model in models])
    definitions = shared["$defs"]

    def definition(model: type[BaseModel]) -> dict[str, Any]:
        return dict(definitions[references[model, "validation"]["$ref"].rpartition("/")[2]])

    schema = definition(Scenario)
    for (table, key), variants in tables.items():
        cases = []
        for name, model in variants.items():
            keys = definition(model)
            keys["properties"] = {key: {"const": name}, **keys["properties"]}
            if table == "set":
                keys.pop("required", None)  # the problem may supply them
            cases.append({"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": keys})
        schema["properties"][table] = {
            "type": "object",
            "properties": {key: {"enum": list(variants)}},
            "required": [key] if table == "problem" else [],
            "allOf": cases,
        }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "$defs": definitions}
