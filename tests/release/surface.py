"""Describes the public surface as data, and says what one description lacks of another.

It imports nothing of knockon's own, so that it can describe any version.
"""

import inspect
import json
from functools import reduce
from importlib import import_module
from typing import get_args

import typer

_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
_UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
_PLAIN = (bool, int, float, str, tuple, type(None))
# Users are handed these, and never make one.
_HANDED_OUT = ("propagation:Network", "propagation:Result", "propagation:Distribution")


def commands(app):
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        places = {one.name: f"#{place}" for place, one in enumerate(arguments, 1)}
        needed = [places.get(one.name, one.opts[0]) for one in command.params if one.required]
        yield f"knockon {name}", {"needs": needed}
        for one in command.params:
            annotation = one.type_descriptor.annotation
            kind = {"type": " of ".join(part.__name__ for part in (annotation, *get_args(annotation)))}
            kind |= {} if one.default is None else {"default": one.default}
            for spelling in [places[one.name]] if one.name in places else one.opts:
                yield f"knockon {name} {spelling}", kind


def _config(path, kind):
    if kind.kind.name == "NONEABLE":
        yield from _config(path, kind.inner_type)
    elif hasattr(kind, "fields"):
        yield path, {"needs": [name for name, field in kind.fields.items() if field.is_required]}
        for name, field in kind.fields.items():
            yield from _config(f"{path}.{name}", field.config_type)
    else:
        yield path, {"type": kind.key}


def dagster_names(definitions):
    graph = definitions.resolve_asset_graph()
    for asset in graph.asset_nodes:
        checks = sorted(check.name for check in asset.check_keys)
        yield f"asset {asset.key.to_user_string()}", {"group": asset.group_name, "offers": checks}
    for job in definitions.resolve_all_job_defs():
        if job.name.startswith("__"):
            continue
        assets = sorted(key.to_user_string() for key in job.asset_layer.executable_asset_keys)
        yield f"job {job.name}", {"offers": assets}
        config = job.run_config_schema.config_type.fields
        if job.config_mapping:
            yield from _config(f"job {job.name} config", job.config_mapping.config_schema.config_type)
            continue
        yield from _config(f"job {job.name} home", config["resources"].config_type.fields["home"].config_type)
        for step in job.graph.node_defs:
            yield f"job {job.name} step {step.name}", {}
            if hasattr(step.config_schema.config_type, "fields"):
                yield from _config(f"step {step.name} config", step.config_schema.config_type)
    for sensor in definitions.sensors:
        yield f"sensor {sensor.name}", {"job": sensor.job_name}
    for schedule in definitions.schedules:
        yield f"schedule {schedule.name}", {"job": schedule.job_name, "cron": schedule.cron_schedule}


def _keys(path, schema, known, within=()):
    """The keys under a JSON schema. `within` holds the models on the way here, since one may hold itself."""
    forms = schema.get("anyOf", [schema])
    within += tuple(form["$ref"] for form in forms if "$ref" in form)
    if len(set(within)) < len(within):
        yield path, {}
        return
    forms = [known[form["$ref"].split("/")[-1]] if "$ref" in form else form for form in forms]
    facts = {"offers": [str(kind) for form in forms for kind in form.get("enum", [form.get("type", "any")])]}
    facts["offers"] += [form["const"] for form in forms if "const" in form]
    facts["offers"] += ["integer"] * ("number" in facts["offers"])
    facts["needs"] = [name for form in forms for name in form.get("required", ())]
    facts |= {key: form[key] for form in forms for key in _LOWER_LIMITS + _UPPER_LIMITS if key in form}
    if isinstance(schema.get("default"), int | float | str):
        facts["default"] = schema["default"]
    yield path, facts
    for form in forms:
        for name, inner in form.get("properties", {}).items():
            yield from _keys(f"{path} {name}", inner, known, within)
        for inner in (form.get("items"), form.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from _keys(f"{path} *", inner, known, within)


def file_keys(name, model, *, defaults=True):
    schema = model.model_json_schema()
    for path, facts in _keys(name, schema, schema.get("$defs", {})):
        yield path, {key: value for key, value in facts.items() if defaults or key != "default"}


def columns(tables):
    for table in tables:
        if not table.internal:
            for column in table.columns:
                yield f"column {table.name}.{column.name}", {"type": column.type}


def _signature(function):
    parameters = [
        one
        for one in inspect.signature(function).parameters.values()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    return {
        "order": [one.name for one in parameters if one.kind != one.KEYWORD_ONLY],
        "offers": [one.name for one in parameters],
        "needs": [one.name for one in parameters if one.default is one.empty],
    } | {f"default of {one.name}": one.default for one in parameters if isinstance(one.default, _PLAIN)}


def python_names(names):
    """Each name is `module:attribute`. One that has gone is left out, for `losses` to report."""
    for name in names:
        module, attributes = name.split(":")
        try:
            *path, last = attributes.split(".")
            owner = reduce(getattr, path, import_module(module))
            found = None if last in getattr(owner, "__dataclass_fields__", ()) else getattr(owner, last)
        except (ImportError, AttributeError):
            continue
        # A type alias is callable too, but has no signature.
        is_called = callable(found) and not get_args(found) and name not in _HANDED_OUT
        yield name, _signature(found) if is_called else {}


def describe(*, app, definitions, settings, scenario, line, mapping, formats, tables, names):
    parts = {
        "commands": [*commands(app), ("--format", {"offers": formats})],
        "dagster": dagster_names(definitions),
        # The defaults of knockon.toml are tuning. Those of the other files are part of what a file means.
        "files": [
            *file_keys("knockon.toml", settings, defaults=False),
            *file_keys("scenario", scenario),
            *file_keys("line", line),
            *file_keys("mapping", mapping),
        ],
        "tables": columns(tables),
        "python": python_names(names),
    }
    brief = {
        part: {name: {key: value for key, value in facts.items() if value != []} for name, facts in entries}
        for part, entries in parts.items()
    }
    return json.loads(json.dumps(brief))


def _still_holds(key, then, now):
    if key == "needs":
        return set(now or ()) <= set(then or ())
    if key in _LOWER_LIMITS + _UPPER_LIMITS:
        return now is None or (then is not None and (now <= then if key in _LOWER_LIMITS else now >= then))
    if then is None:
        return True
    if key == "offers":
        return set(then) <= set(now or ())
    return then == (now[: len(then)] if key == "order" and now else now)


def losses(released, today):
    """What a user of `released` would miss. Additions are no loss, unless they must be given."""
    gone = [f"{name} has gone" for name in released if name not in today]
    return gone + [
        f"{name}: {key} was {then.get(key)}, and is {today[name].get(key)}"
        for name, then in released.items()
        if name in today
        for key in then | today[name]
        if not _still_holds(key, then.get(key), today[name].get(key))
    ]
