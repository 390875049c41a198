"""Settings as versioned JSON, for settings files and for the record that each result carries."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from napari_elastica.job.settings import Settings
from napari_elastica.mixing import Mix
from napari_elastica.parameters import Parameters
from napari_elastica.pipeline.plan import Plan
from napari_elastica.storage.records import RECORD_KEY as RECORD_KEY
from napari_elastica.storage.staging import staged
from napari_elastica.version import __version__

# Each version only adds keys and values, so earlier ones are read as they stand.
FORMAT_VERSION = 4

_MAX_BYTES = 2**20


def encode(settings: Settings) -> dict[str, Any]:
    """Convert settings to JSON's types. Unset parameters are left out."""
    return {
        "version": FORMAT_VERSION,
        "task": settings.task,
        "preset": settings.preset,
        "method": settings.method,
        "shading": settings.shading,
        "volume": settings.volume,
        "time": settings.time,
        "stripes": settings.stripes,
        "bleach": settings.bleach,
        "mix": asdict(settings.mix),
        "parts": list(settings.parts),
        "parameters": encode_parameters(settings.parameters),
    }


def encode_parameters(parameters: Parameters) -> dict[str, Any]:
    """Parameters as JSON's types."""
    plain: dict[str, Any] = json.loads(json.dumps(parameters, default=Parameters.changes))
    return plain


def decode(stored: object) -> Settings:
    """Undo ``encode``, or say what is wrong."""
    version = stored.get("version") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(f'the settings need "version": {FORMAT_VERSION}, not {version!r}')
    if version > FORMAT_VERSION:
        raise ValueError(
            f"the settings have format version {version}, and this napari-elastica reads up to "
            f"{FORMAT_VERSION}; please upgrade it"
        )
    values = _known(stored, "the settings", ["version", *(f.name for f in fields(Settings))])
    del values["version"]
    usual = Settings.of(values.get("task"))
    amounts = _known(values.get("mix", {}), "mix", [f.name for f in fields(Mix)])
    values["mix"] = replace(usual.mix, **amounts)
    values["parameters"] = decode_parameters(values.get("parameters", {}))
    # What the file leaves out is as its task has it.
    return replace(usual, **values)


def decode_parameters(stored: object) -> Parameters:
    """Undo ``encode_parameters``."""
    values = _known(stored, "parameters", [f.name for f in fields(Parameters)])
    if isinstance(values.get("channels"), list):
        values["channels"] = tuple(map(decode_parameters, values["channels"]))
    return Parameters(**values)


def make_record(settings: Settings, chosen: Parameters, part: str, **more: Any) -> dict[str, Any]:
    """The record of a result: the requested settings, the values in effect, and this version."""
    return {
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "part": part,
        "settings": encode(settings),
        "parameters": encode_parameters(chosen),
        **more,
    }


def plan_record(plan: Plan, part: str, **more: Any) -> dict[str, Any]:
    """The record of a plan's result, with the kind of shading and any field that was used."""
    used: dict[str, Any] = {"shading": plan.shading} | (
        {"field": plan.fingerprint} if plan.fingerprint else {}
    )
    used |= {"notes": list(plan.notes)}
    return make_record(plan.settings, plan.parameters, part, **used) | more


def save_settings(path: Path, settings: Settings) -> None:
    """Write a settings file, whole or not at all."""
    with staged(path, overwrite=True) as temporary:
        temporary.write_text(json.dumps(encode(settings), indent=2) + "\n", encoding="utf-8")


def load_settings(path: Path) -> Settings:
    """Read a settings file in UTF-8, UTF-16 or UTF-32. Errors name the file and the cause."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise ValueError(f"it is longer than the limit of {_MAX_BYTES // 2**20} MiB")
        return decode(json.loads(content, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        cause = _json_fault(error)
    except UnicodeDecodeError:
        cause = "it is not text in UTF-8 or UTF-16"
    except OverflowError:
        cause = "a number in it is too large"
    except OSError as error:
        cause = error.strerror or str(error)
    except (TypeError, ValueError, RecursionError) as error:
        cause = str(error)
    raise ValueError(f"cannot use the settings file {path}: {cause}")


def _json_fault(error: json.JSONDecodeError) -> str:
    """Say where the JSON is invalid, with a hint for common mistakes in editing by hand."""
    if not error.doc.strip():
        return "it is empty"
    fault = f"line {error.lineno} is not valid JSON ({error.msg})"
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if re.search(r"\d,\d", error.doc[max(error.pos - 2, 0) : error.pos + 1]):
        return f"{fault}; write decimals with a point, not a comma"
    if re.match(r",\s*[]}]", after if after.startswith(",") else before[-1:] + after):
        return f"{fault}; remove the comma after the last entry"
    return f"{fault}; JSON has no comments" if after.startswith(("//", "/*", "#")) else fault


def _known(stored: object, what: str, keys: Iterable[str]) -> dict[str, Any]:
    if not isinstance(stored, dict):
        raise TypeError(f"{what} must be a JSON object, not {type(stored).__name__}")
    for key in stored:
        if key not in keys:
            hint = "".join(f"; did you mean {near!r}?" for near in get_close_matches(key, keys, 1))
            raise ValueError(f"unknown key {key!r} in {what}{hint}")
    return dict(stored)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key!r} is given twice")
        values[key] = value
    return values
