"""A `NoiseModel` as plain values, and those as a JSON file."""

import json
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

Model = TypeVar("Model")

FORMAT, VERSION = "fastrecov noise model", 1
_START = json.dumps({"format": FORMAT})[:-1].encode()


def to_plain(fields: dict[str, Any]) -> dict[str, Any]:
    plain: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    for name, value in fields.items():
        if name == "levels":
            plain[name] = [level.tolist() for level in value]
        elif np.iscomplexobj(value):
            plain[name] = {"real": value.real.tolist(), "imag": value.imag.tolist()}
        else:
            plain[name] = np.asarray(value).tolist()
    return plain


def from_plain(plain: object) -> dict[str, Any]:
    """The arguments of `NoiseModel`."""
    if not isinstance(plain, dict) or plain.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    if plain.get("version") != VERSION:
        raise ValueError(
            f"it has version {plain.get('version')!r:.20}, and this fastrecov reads {VERSION}"
        )
    if "sigma" not in plain:
        raise ValueError("it has no sigma")
    fields = {name: value for name, value in plain.items() if name not in ("format", "version")}
    if isinstance(parts := fields.get("mixing"), dict):
        fields["mixing"] = np.array(parts["real"]) + 1j * np.array(parts["imag"])
    return fields


def write(plain: dict[str, Any], path: str | os.PathLike[str], overwrite: bool) -> None:
    target = Path(path)
    if target.exists() and not overwrite:
        with target.open("rb") as earlier:
            if earlier.read(len(_START)) not in (b"", _START):
                raise FileExistsError(
                    f"{target} exists and is no noise model: pass overwrite=True to replace it"
                )
    partial = target.with_name(f".fastrecov-{uuid.uuid4().hex}")
    try:
        partial.write_text(json.dumps(plain) + "\n", encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(target)) from None
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], build: Callable[..., Model]) -> Model:
    content = Path(path).read_bytes()
    try:
        return build(**from_plain(json.loads(content)))
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError) as error:
        cause = "it is not whole JSON" if isinstance(error, _NOT_JSON) else error
        raise ValueError(
            f"{os.fspath(path)} is damaged, or is no noise model ({cause}): make one with "
            "`fastrecov noise` or NoiseModel.save"
        ) from None


_NOT_JSON = json.JSONDecodeError, UnicodeDecodeError, RecursionError
