"""Loading a user's objective or method from FILE.py:NAME, on the machine that runs it."""

import inspect
import runpy
import sys
from pathlib import Path
from typing import Any

from dgdnet_optim.methods.base import Method
from dgdnet_protocol.errors import InputError

_AGENT_PARAMETERS = ("id", "agent", "agent_id", "index", "i")


def is_reference(text: str) -> bool:
    return ".py:" in text


def load(reference: str) -> Any:
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"{reference} is not of the form FILE.py:NAME")
    path = Path(file)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give FILE.py:NAME with a file on this machine")
    # Last on the path, the user's modules can be imported but cannot stand in for ours.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        names = runpy.run_path(str(path), run_name=f"dgdnet_user_{path.stem}")
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} could not be loaded: {type(error).__name__}: {error}") from error
    if name not in names:
        defined = ", ".join(each for each in names if not each.startswith("_"))
        raise InputError(f"{path} does not define {name}; it has: {defined}")
    return names[name]


def make_objective(source: Any, agent: str, data: Path | None) -> Any:
    """The objective itself, or what a class or function makes of the agent's id and the path of its data."""
    if not inspect.isclass(source) and (hasattr(source, "gradient") or not callable(source)):
        return source
    arguments: dict[str, object] = {}
    for name, parameter in inspect.signature(source).parameters.items():
        required = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
        if name in _AGENT_PARAMETERS:
            arguments[name] = agent
        elif name == "data" and data is not None:
            arguments[name] = data
        elif required and parameter.kind is not parameter.VAR_POSITIONAL:
            arguments[name] = agent if data is None else data
    try:
        return source(**arguments)
    except (Exception, SystemExit) as error:
        given = ", ".join(f"{name}={str(value)!r}" for name, value in arguments.items())
        raise InputError(
            f"making the objective with ({given}) failed: {type(error).__name__}: {error}. "
            "A class or function may take `agent`, the id, and `data`, the path of its file"
        ) from error


def make_method(source: Any) -> Method[Any]:
    try:
        method = source() if inspect.isclass(source) else source
    except TypeError as error:
        raise InputError(f"the method cannot be made: {error}") from error
    if not isinstance(method, Method) or not isinstance(getattr(method, "name", None), str):
        raise InputError(f"{source!r} is no method; derive a class from dgdnet.Method and give it a name")
    return method
