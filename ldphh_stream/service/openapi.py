"""The OpenAPI description, made from the route table."""

import re
from importlib.metadata import version
from typing import Any

from ldphh_stream.service.routes import MAX_VALUES, ROUTES, UPLOAD_PATH, Route
from ldphh_stream.web.access import Role
from ldphh_stream.web.exposition import MEDIA_TYPE
from ldphh_stream.web.problems import EXTRA_HEADERS, STATUSES

Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_WHOLE: Schema = {"type": "integer"}
_NUMBER: Schema = {"type": "number"}
_FLAG: Schema = {"type": "boolean"}
_TIME: Schema = {"type": "string", "format": "date-time"}
_COUNTS: Schema = {"type": "object", "additionalProperties": _WHOLE}
_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_MOMENT = "ISO 8601 or Unix seconds."
_PARAMETERS = {
    "task": "The task's name.",
    "start": f"The window's start, or any moment in it. {_MOMENT}",
    "from": f"Rounded down to a window's start. {_MOMENT}",
    "to": f"Not included; rounded up to a window's end. {_MOMENT}",
    "window": f"Any moment in the window. {_MOMENT}",
    "earlier_from": "As `from`, for the windows to compare with.",
    "earlier_to": "As `to`, for the windows to compare with.",
    "limit": "Only the newest so many. Give the answer's `next_to` as `to` for those before.",
    "value": "Any value, listed or not.",
}
_HEADERS = {
    "Accept-Encoding": "The encodings that a body may have.",
    "Retry-After": "Seconds to wait before sending the request again.",
    "WWW-Authenticate": "The scheme in which to send the token.",
}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _one_of(*choices: str) -> Schema:
    return {"type": "string", "enum": list(choices)}


def _object(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _with_optional(schema: Schema, **properties: Schema) -> Schema:
    return schema | {"properties": schema["properties"] | properties}


def _or_null(schema: Schema) -> Schema:
    return schema | {"type": [schema["type"], "null"]}


def _each(schema: Schema, names: str) -> dict[str, Schema]:
    return dict.fromkeys(names.split(), schema)


_HEADING = {
    "task": _TEXT,
    **_each(_TIME, "window_start window_end"),
    "status": _one_of("closed", "insufficient", "open"),
    "epsilon": _NUMBER,
    **_each(_WHOLE, "reports detectable_count"),
    "warnings": _list(_TEXT),
}
_CENTRAL = _each(_NUMBER, "central_epsilon central_delta")
SCHEMAS = {
    "Task": _with_optional(
        _object(
            **_each(_TEXT, "name protocol profile hash_key fingerprint"),
            **_each(_WHOLE, "format expected_reports max_length window_s grace_s min_reports"),
            **_each({"type": ["string", "null"]}, "alphabet letters"),
            epsilon=_NUMBER,
            fold_case=_FLAG,
            bits_per_level={"type": ["integer", "null"]},
            sizes={"type": "object"},
        ),
        **_each(_FLAG, "published retired relay_only"),
        **_each(_WHOLE, "window_offset_s crowd"),
    ),
    "TaskFile": {"type": "object", "description": "A task file's settings, or its text in TOML."},
    "Deleted": _object(deleted=_TEXT),
    "Tasks": _object(tasks=_list(_named("Task"))),
    "Receipt": _object(accepted=_WHOLE, duplicate=_FLAG),
    "Delivery": _object(**_each(_WHOLE, "accepted unopened"), duplicate=_FLAG),
    "Window": _with_optional(
        _object(
            **_each(_TIME, "window_start window_end"),
            status=_one_of("closed", "insufficient", "open", "damaged"),
            **_each(_WHOLE, "reports batches"),
        ),
        progress=_NUMBER,
        result_only=_FLAG,
    ),
    "Windows": _with_optional(_object(windows=_list(_named("Window"))), next_to=_TIME),
    "Estimate": _object(value=_TEXT, **_each(_WHOLE, "count std_error low high"), may_be_cut=_FLAG),
    "Result": _with_optional(
        _object(**_HEADING, heavy_hitters=_list(_named("Estimate"))), **_CENTRAL
    ),
    "Values": _object(values=_list(_TEXT) | {"maxItems": MAX_VALUES}),
    "Estimates": _with_optional(
        _object(**_HEADING, estimates=_list(_named("Estimate"))), **_CENTRAL
    ),
    "Change": _object(
        value=_TEXT,
        kind=_one_of("new", "rising", "falling", "gone"),
        **_each(_NUMBER, "share low high earlier_share earlier_low earlier_high"),
        may_be_cut=_FLAG,
    ),
    "Comparison": _object(
        **{
            key: _HEADING[key]
            for key in ("task", "window_start", "window_end", "status", "warnings")
        },
        **_each(_or_null(_TIME), "earlier_start earlier_end"),
        **_each(_WHOLE, "reports earlier_reports compared"),
        changes=_list(_named("Change")),
    ),
    "Point": _object(
        **_each(_TIME, "window_start window_end"),
        reports=_WHOLE,
        count=_or_null(_WHOLE),
        **_each(_or_null(_NUMBER), "share low high"),
    ),
    "Trend": _with_optional(
        _object(task=_TEXT, value=_TEXT, windows=_list(_named("Point"))), next_to=_TIME
    ),
    "TaskStatus": _object(
        task=_TEXT,
        **_each(_WHOLE, "reports batches duplicates unopened open_windows overdue_windows"),
        **_each(_WHOLE, "journal_bytes lost_bytes undelivered"),
        refusals=_COUNTS,
        damage=_list(_TEXT),
    ),
    "ActorStatus": _object(
        role=_one_of("gateway", "shard", "coordinator"),
        index=_WHOLE,
        health=_one_of("up", "down"),
        node={"type": ["string", "null"]},
        **_each({"type": ["number", "null"]}, "pid started_at reports bytes cpu_s"),
    ),
    "Status": _object(
        time=_NUMBER,
        ready=_FLAG,
        front=_object(**_each(_NUMBER, "pid started_at cpu_s queued_batches queued_bytes")),
        refusals=_COUNTS,
        tasks=_list(_named("TaskStatus")),
        actors=_list(_named("ActorStatus")),
    ),
    "Probe": _object(status=_one_of("ok")),
    "Problem": _object(
        **_each(_TEXT, "type title detail"), status=_WHOLE, reason=_one_of(*STATUSES)
    ),
}


def describe() -> dict[str, Any]:
    """Return the document."""
    upload = _operation(UPLOAD_PATH, "upload", _json("Receipt"), _BYTES)
    upload["operationId"] = "upload_batch"
    upload["summary"] = "Upload one batch. Success means that it is durable, and counted once."
    paths: dict[str, dict[str, Any]] = {UPLOAD_PATH: {"post": upload}}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _of_route(route)
    bearer = {"type": "http", "scheme": "bearer"}
    return {
        "openapi": "3.1.0",
        "info": {"title": "ldphh-stream", "version": version("ldphh-stream")},
        "servers": [{"url": "."}],  # beside this document, under whatever prefix a proxy adds
        "paths": paths,
        "components": {
            "schemas": SCHEMAS,
            "securitySchemes": dict.fromkeys(("upload", "admin", "relay"), bearer),
        },
    }


def _of_route(route: Route) -> dict[str, Any]:
    returns = _json(route.returns) if route.returns else {MEDIA_TYPE: {"schema": _TEXT}}
    takes = _BYTES if route.role == "relay" else _json(route.takes) if route.takes else None
    return _operation(route.path, route.role, returns, takes, route.query, route.options) | {
        "operationId": route.handler.__name__ + ("_in_range" if "/range" in route.path else ""),
        "summary": route.handler.__doc__ or route.path,
    }


def _operation(
    path: str,
    role: Role,
    returns: Schema,
    takes: Schema | None,
    query: tuple[str, ...] = (),
    options: tuple[str, ...] = (),
) -> dict[str, Any]:
    places = dict.fromkeys(re.findall(r"{(\w+)", path), "path") | dict.fromkeys(
        query + options, "query"
    )
    applies = {401: role != "public", 415: takes is not None, 507: role in ("upload", "relay")}
    operation: dict[str, Any] = {
        "parameters": [
            {"name": name, "in": place, "required": name not in options, "schema": _TEXT}
            | {"description": _PARAMETERS.get(name, name)}
            for name, place in places.items()
        ],
        "security": [] if role == "public" else [{role: []}],
        "responses": {
            "200": {"description": "Done.", "content": returns},
            **{
                str(at): _refusal(EXTRA_HEADERS[at])
                for at in EXTRA_HEADERS
                if applies.get(at, True)
            },
            "default": _refusal({}),
        },
    }
    if takes:
        coding = _one_of("identity", "gzip", "deflate")
        operation["parameters"].append(
            {"name": "Content-Encoding", "in": "header", "schema": coding}
        )
        operation["requestBody"] = {"required": True, "content": takes}
    return operation


def _refusal(headers: dict[str, str]) -> dict[str, Any]:
    return {
        "description": "Refused. `reason` says why.",
        "headers": {name: {"description": _HEADERS[name], "schema": _TEXT} for name in headers},
        "content": {"application/problem+json": {"schema": _named("Problem")}},
    }


def _json(name: str) -> dict[str, Any]:
    return {"application/json": {"schema": _named(name)}}
