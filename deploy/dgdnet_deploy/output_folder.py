"""A deployment's folder: everything is worked out first, and then written, or none of it."""

from pathlib import Path

from dgdnet_deploy.bundle import Content, content_of
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.storage import make_folder, write_atomically

PUBLIC, SECRET, PROGRAM = 0o644, 0o600, 0o755


class OutputFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._files: dict[str, tuple[Content, int]] = {}
        self._closed: set[str] = set()

    def add(self, name: str, content: Content | str, mode: int = PUBLIC) -> None:
        self._files[name] = (content.encode() if isinstance(content, str) else content, mode)

    def __contains__(self, path: Path) -> bool:
        return path.relative_to(self.folder).as_posix() in self._files

    def close_to_others(self, name: str) -> None:
        """A folder that only its owner may enter, for files that a container's user must be able to read."""
        self._closed.add(name)

    def write(self, force: bool) -> None:
        for name, (content, _) in self._files.items():
            if not force and (path := self.folder / name).exists() and path.read_bytes() != content_of(content):
                raise InputError(f"{path} exists, and would change; choose another --out, or overwrite with --force")
        for name in self._closed:
            make_folder(self.folder / name)
            (self.folder / name).chmod(0o700)
        for name, (content, mode) in self._files.items():
            make_folder((path := self.folder / name).parent)
            write_atomically(path, content_of(content), mode, durable=False)
            path.chmod(mode)  # whatever the umask
