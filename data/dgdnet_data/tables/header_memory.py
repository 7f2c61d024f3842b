"""The latest header of live data, kept on disk for a restart at which the data has lost it."""

import logging
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from dgdnet_protocol.base_model import Model
from dgdnet_protocol.settings import Decimal
from dgdnet_protocol.storage import write_atomically

FILE_NAME = "header.json"

log = logging.getLogger("dgdnet")


class KnownHeader(Model):
    """A header, how the rows below it were written, and which of its columns were the features."""

    format: Literal[1] = 1
    names: Annotated[list[str], Field(min_length=1)]
    delimiter: Annotated[str, Field(pattern=r"^[,;\t| ]$")]
    decimal: Decimal | None = None
    features: list[str] = []


class HeaderMemory:
    def __init__(self, folder: Path) -> None:
        self.header: KnownHeader | None = None
        self._path = folder / FILE_NAME
        try:
            self.header = KnownHeader.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            log.warning("%s is damaged, unreadable or of a later dgdnet; the agent starts without it", self._path)

    def save(self, header: KnownHeader) -> None:
        """A full disk costs the memory, not the run."""
        if header == self.header:
            return
        self.header = header
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, header.model_dump_json().encode())
        except OSError as error:
            log.warning("the data's header cannot be saved in %s: %s", self._path, error.strerror)
