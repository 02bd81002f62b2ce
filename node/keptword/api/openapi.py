"""The OpenAPI 3.1 document, made from the routes that the server runs."""

import inspect
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from keptword.answers.fields import Count
from keptword.answers.service import ProblemDocument
from keptword.api.disclosure import is_public, scopes_of
from keptword.api.parameters import Parameter
from keptword.api.problems import CODES, MEDIA_TYPE
from keptword.api.routing import Route
from keptword.api.schemas import schema_of

DESCRIPTION = (
    "Amounts are integers in cents and times are Unix seconds. Addresses, ids, hashes and other bytes are"
    " lowercase hex. Answers may gain fields. Errors are RFC 9457 problem documents with a stable `code`."
)
ANY_ROUTE_MAY_GIVE = (400, 401, 403, 408, 429, 431, 503)
TOKEN = {
    "type": "http",
    "scheme": "bearer",
    "description": "From the operator of a private node. An open node needs none.",
}


def describe(routes: Iterable[Route], private: bool = False) -> dict[str, Any]:
    schemas: dict[str, Any] = {}
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = operation = _operation(route)
        if private:
            operation["security"] = [*([{}] if is_public(route) else []), {"token": [*scopes_of(route)]}]
    problems = {
        f"Problem{status}": {
            "description": f"`code` is one of: {', '.join(codes)}.",
            "content": {MEDIA_TYPE: {"schema": schema_of(ProblemDocument)}},
        }
        for status, codes in CODES.items()
        if status not in (405, 500)
    }
    headers = {
        "Keptword-Height": {
            "description": "The node's height.",
            "required": True,
            "schema": schema_of(Count),
        },
        "Keptword-Chain": {"description": "The node's chain id.", "required": True, "schema": schema_of(str)},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Keptword", "version": version("keptword"), "description": DESCRIPTION},
        "paths": _hoist(paths, schemas),
        "components": {
            "responses": _hoist(problems, schemas),
            "headers": headers,
            "schemas": schemas,
            "securitySchemes": {"token": TOKEN},
        },
    }


def _operation(route: Route) -> dict[str, Any]:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    parameters = [_parameter(parameter, "path") for parameter in route.in_path]
    parameters += [_parameter(parameter, "query") for parameter in route.in_query.values()]
    responses = {"200": _response(summary, route.media_type, route.answer)}
    if route.stream is not None:
        stream = {"schema": schema_of(str), "x-message-data": schema_of(route.stream)}
        responses["200"]["content"]["text/event-stream"] = stream
    if route.accepted is not None:
        responses["202"] = _response("Admitted, and not yet final.", "application/json", route.accepted)
    statuses = {*ANY_ROUTE_MAY_GIVE, *route.errors}
    statuses |= {409} if route.is_versioned else set()
    statuses |= {404} if route.in_path else set()
    statuses |= {413, 415} if route.bodies else set()
    responses |= {
        str(status): {"$ref": f"#/components/responses/Problem{status}"} for status in sorted(statuses)
    }
    operation: dict[str, Any] = {
        "operationId": route.handler.__name__,
        "tags": [route.tag],
        "summary": summary,
    }
    if description:
        operation["description"] = description
    if route.bodies:
        content = {media_type: {"schema": schema_of(body)} for media_type, body in route.bodies.items()}
        operation["requestBody"] = {"required": True, "content": content}
    return {**operation, "parameters": parameters, "responses": responses}


def _parameter(parameter: Parameter, place: str) -> dict[str, Any]:
    default = {} if parameter.default is None else {"default": parameter.default}
    return {
        "name": parameter.name,
        "in": place,
        "description": parameter.description,
        "required": place == "path" or parameter.required,
        "schema": {**parameter.schema, **default},
        **({"style": "form", "explode": False} if parameter.schema["type"] == "array" else {}),
    }


def _response(description: str, media_type: str, answer: Any) -> dict[str, Any]:
    headers = {
        name: {"$ref": f"#/components/headers/{name}"} for name in ("Keptword-Height", "Keptword-Chain")
    }
    return {
        "description": description,
        "headers": headers,
        "content": {media_type: {"schema": schema_of(answer)}},
    }


def _hoist(value: Any, schemas: dict[str, Any]) -> Any:
    """Move titled schemas into `schemas`, so that a generated client has one named type for each."""
    if isinstance(value, list):
        return [_hoist(item, schemas) for item in value]
    if not isinstance(value, dict):
        return value
    copy = {name: _hoist(item, schemas) for name, item in value.items()}
    title = copy.get("title")
    if not isinstance(title, str):
        return copy
    if schemas.setdefault(title, copy) != copy:
        raise AssertionError(f"two different schemas are called {title}")
    return {"$ref": f"#/components/schemas/{title}"}
