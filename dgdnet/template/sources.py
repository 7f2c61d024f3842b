"""From the files that `dgdnet init` is given to the run file's `data` and `agents`."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from dgdnet_data.job import PLACEHOLDER
from dgdnet_protocol.errors import InputError


class Sources(NamedTuple):
    """`data` is a path. It has the placeholder if there are `sites`, each with its own file."""

    data: str
    sites: list[str]

    @property
    def paths(self) -> list[Path]:
        return [Path(self.data.replace(PLACEHOLDER, site)) for site in self.sites] or [Path(self.data)]

    def relative_to(self, run_file: Path) -> str:
        head, placeholder, tail = self.data.partition(PLACEHOLDER)
        folder, start = os.path.split(head)
        resolved = Path(folder).resolve()
        try:
            resolved = Path(os.path.relpath(resolved, run_file.parent.resolve()))
        except ValueError:  # They are on different Windows drives.
            resolved = resolved.absolute()
        return (resolved / f"{start}{placeholder}{tail}").as_posix()


def _in_natural_order(names: Sequence[str]) -> list[str]:
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def _files_like(pattern: str, run_file: Path) -> list[str]:
    found = map(Path, glob.glob(pattern))  # noqa: PTH207, as Path.glob takes no absolute pattern
    return _in_natural_order([str(path) for path in found if path.is_file() and path.resolve() != run_file.resolve()])


def _from_pattern(pattern: str, run_file: Path) -> Sources:
    first, *rest = parts = pattern.split(PLACEHOLDER)
    form = re.compile(re.escape(first) + "(?P<id>.+)" + "(?P=id)".join(map(re.escape, rest)))
    files = _files_like("*".join(map(glob.escape, parts)), run_file)
    if not (sites := [found["id"] for found in map(form.fullmatch, files) if found]):
        raise InputError(f"no file is named like {pattern}; check the pattern, or list the files")
    return Sources(pattern, sites)


def _common_start(texts: list[str]) -> str:
    return "".join(letters[0] for letters in takewhile(lambda each: len(set(each)) == 1, zip(*texts, strict=False)))


def _from_files(files: list[str]) -> Sources:
    """An id is the part in which the names differ, widened to whole words."""
    if len({Path(file).is_absolute() for file in files}) > 1:
        files = [str(Path(file).absolute()) for file in files]
    head = re.sub(r"[^\W_]*$", "", _common_start([file[:-1] for file in files]))
    rests = [file[len(head) :] for file in files]
    tail = re.sub(r"^[^\W_]*", "", _common_start([rest[:0:-1] for rest in rests])[::-1])
    return Sources(head + PLACEHOLDER + tail, [rest.removesuffix(tail) for rest in rests])


def find_sources(given: Sequence[str], run_file: Path) -> Sources:
    """One table, or one for each site: as several files, or as a pattern with the placeholder or a wildcard."""
    names = [str(Path(each)) for each in given]
    if len(names) == 1 and PLACEHOLDER in names[0]:
        return _from_pattern(names[0], run_file)
    matches = ([name] if Path(name).exists() else _files_like(name, run_file) or [name] for name in names)
    files = list(dict.fromkeys(file for each in matches for file in each))
    if any(Path(file).resolve() == run_file.resolve() for file in files):
        raise InputError(f"{run_file} is given as a table too; name another run file with --out")
    return Sources(files[0], []) if len(files) == 1 else _from_files(files)
