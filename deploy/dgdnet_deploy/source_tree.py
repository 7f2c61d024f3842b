"""dgdnet's own source tree, from which a deployment builds its image or installs itself."""

import gzip
import io
import tarfile
import tomllib
from pathlib import Path, PurePosixPath

DOCKERFILE = "deploy/Dockerfile"
_HERE = Path(__file__).parent
_CHECKOUT = _HERE.parents[1]
# A wheel carries the files that are not in any package in this folder; see force-include in pyproject.toml.
_PACKAGED = _HERE / "carried"


def is_checkout(folder: Path) -> bool:
    return (folder / DOCKERFILE).is_file() and (folder / "deploy" / _HERE.name).is_dir()


def files() -> dict[str, bytes]:
    """By path from the tree's root."""
    installed = not is_checkout(_CHECKOUT)
    root = _PACKAGED if installed else _CHECKOUT
    wheel = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]["targets"]["wheel"]
    found = {name: (root / name).read_bytes() for name in wheel["force-include"]}
    for package in map(PurePosixPath, wheel["packages"]):
        folder = _HERE.parent / package.name if installed else root / package
        for file in sorted(folder.rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts and not file.is_relative_to(_PACKAGED):
                found[f"{package}/{file.relative_to(folder).as_posix()}"] = file.read_bytes()
    return found


def archive() -> bytes:
    """The tree as pip takes it. It holds no dates, so the same source gives the same bytes."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in files().items():
            entry = tarfile.TarInfo(f"dgdnet/{name}")
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return gzip.compress(packed.getvalue(), mtime=0)
