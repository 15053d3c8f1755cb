"""Models as JSON files."""

import contextlib
import dataclasses
import json
import os
import shutil
import uuid
from typing import Any

from ..errors import AdditiveError, real, whole
from ..models.ats import ATS, PowerLawATS
from ..models.base import AdditiveModel
from ..models.horizon import last_expiry, set_last_expiry
from ..models.levy import CGMY, NIG, Brownian, Kou, Merton, VarianceGamma
from ..models.logistic import CPDA, SLA
from ..models.mixture import JumpMixture
from ..models.sato import Sato
from ..quotes.parsing.files import FilePath, name_of, read_text

_FORMAT, _VERSION = "ql_additive model", 1
_LEVY = Brownian, NIG, VarianceGamma, CGMY, Merton, Kou
_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (JumpMixture, ATS, PowerLawATS, Sato, CPDA, SLA, *_LEVY)
}


def saveModel(model: AdditiveModel, path: FilePath) -> None:
    """Write a built-in model as JSON, which `loadModel` reads back exactly.

    The file appears whole or not at all. It holds the model, and the last expiry that it was fitted
    to, but no spot, curves or date.

    Examples
    --------
    >>> import os, tempfile
    >>> from ql_additive import NIG, Sato, loadModel, saveModel
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saveModel(Sato(NIG(15, -5, 0.5), H=0.6), os.path.join(folder, "model.json"))
    ...     loadModel(os.path.join(folder, "model.json"))
    Sato(base=NIG(alpha=15.0, beta=-5.0, delta=0.5), H=0.6)
    """
    if not isinstance(model, AdditiveModel):
        raise TypeError(
            f"model is a {type(model).__name__}; call saveModel(model, path) with a model, such as "
            "fit.model or process.model()"
        )
    document = {"format": _FORMAT, "version": _VERSION, "model": _describe(model)}
    if (last := last_expiry(model)) is not None:
        document["lastExpiry"] = last
    target = os.path.realpath(os.path.expanduser(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise AdditiveError(f"{os.fspath(path)} is not an ordinary file; pass the path of one")
    draft = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8") as file:
            file.write(json.dumps(document, indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


def _describe(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    if _KINDS.get(name) is not type(model):
        raise AdditiveError(
            f"{name} is not a built-in model, and loading it would mean running its code; save "
            "its parameters yourself"
        )
    values = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    if isinstance(model, Sato):
        values["base"] = _describe(model.base)
    return {"type": name, **values}


def loadModel(path: FilePath) -> AdditiveModel:
    """Read a model that `saveModel` wrote. It is checked as a new one is, and no code is run."""
    text, name = read_text(path), name_of(path)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise AdditiveError(f'it lacks "format": "{_FORMAT}"; pass a file from saveModel')
        version = document.get("version")
        if whole("version", version) != _VERSION:
            raise AdditiveError(
                f"its format version is {version!r}, and this release reads version {_VERSION}; "
                "upgrade ql_additive if the file is newer"
            )
        model = _build(document.get("model"))
        if "lastExpiry" in document:
            set_last_expiry(model, real("lastExpiry", document["lastExpiry"], above=0))
        return model
    except json.JSONDecodeError as error:
        raise AdditiveError(f"{name} is not JSON: {error}; mend it, or save it again") from None
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        raise AdditiveError(f"{name} does not hold a model: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise AdditiveError(f'"{key}" has two values; remove one')
        values[key] = value
    return values


def _build(description: Any) -> AdditiveModel:
    values = dict(description) if isinstance(description, dict) else {}
    name = values.pop("type", None)
    if not isinstance(name, str) or name not in _KINDS:
        raise AdditiveError(f"the type {name!r} is not one of {', '.join(_KINDS)}")
    names = [field.name for field in dataclasses.fields(_KINDS[name])]
    if values.keys() != set(names):
        raise AdditiveError(f"{name} takes exactly {names}, and the file gives {list(values)}")
    if name == "Sato":
        values["base"] = _build(values["base"])
    model: AdditiveModel = _KINDS[name](**values)
    return model
