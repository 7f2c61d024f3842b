"""Prints what a version of dgdnet offers to programs, one item a line. Any version runs it."""

import dataclasses
import inspect
import re
import subprocess
import sys

import dgdnet


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{position}{default})"


def python_names():
    yield from (f"Result.{field.name}" for field in dataclasses.fields(dgdnet.Result))
    for name in dgdnet.__all__:
        value = getattr(dgdnet, name)
        yield name
        if value not in (dgdnet.InputError, dgdnet.Objective):
            yield from parameters(name, value)
        for member in dir(value) if inspect.isclass(value) else ():
            if not member.startswith("_"):
                yield f"{name}.{member}"


def help_of(*command):
    return subprocess.check_output([sys.executable, "-P", "-m", "dgdnet", *command, "--help"], text=True)


def flags():
    for command in re.findall(r"^    ([a-z]+)\b", help_of(), re.MULTILINE):
        yield f"dgdnet {command}"
        yield from (f"dgdnet {command} {flag}" for flag in re.findall(r"--[a-z-]+|DGDNET_\w+", help_of(command)))


if __name__ == "__main__":
    print(*python_names(), *flags(), sep="\n")
