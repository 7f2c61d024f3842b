"""GraphML files, however they were encoded."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx

from dgdnet_data.tables.encodings import read_start, read_text, reading
from dgdnet_protocol.errors import InputError

MAX_GRAPHML_BYTES = 100_000_000
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*['\"](?!utf)([\w.-]+)", re.IGNORECASE)


def _xml_text(path: Path) -> str:
    """A declared code page is trusted. A declared UTF is not, since editors resave files and leave it."""
    declared = _DECLARED.match(read_start(path))
    with reading(path):
        if path.stat().st_size > MAX_GRAPHML_BYTES:
            raise InputError(f"{path} is over the {MAX_GRAPHML_BYTES:,} bytes allowed; use an edge list")
        if declared:
            with suppress(LookupError, UnicodeError):
                return path.read_bytes().decode(declared[1].decode())
    return read_text(path)


def read_graphml(path: Path) -> nx.Graph:
    text = _xml_text(path).lstrip()
    try:
        with warnings.catch_warnings(action="ignore"):  # about ports and untyped keys, which do not matter
            return nx.parse_graphml(text, node_type=_node_id, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not valid GraphML ({error}); correct it, or use an edge list") from None


def _node_id(text: str | None) -> str:
    if text is None:
        raise ValueError("a node lacks its id, or an edge its source or target")
    return text.strip()
