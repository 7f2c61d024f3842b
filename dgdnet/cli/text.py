"""Numbers and facts as a terminal shows them."""

import re
import textwrap

from dgdnet_protocol.spelling import escaped

WIDTH, _LABEL_WIDTH = 100, 14


def fact_lines(label: str, text: str) -> list[str]:
    """Wrapped beside its label. A key with its list or text stays on one line, so that it can be copied."""
    joined = re.sub(r'\w+ = (\[.*?\]|"[^"]*")', lambda found: found[0].replace(" ", "\0"), escaped(text))
    indents = f"{label:<{_LABEL_WIDTH}}", " " * _LABEL_WIDTH
    lines = textwrap.TextWrapper(WIDTH, *indents, break_long_words=False, break_on_hyphens=False).wrap(joined)
    return [line.replace("\0", " ") for line in lines]


def figure(value: float | None, digits: int = 2) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def size_text(count: float) -> str:
    unit = next((unit for unit in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if count >= unit[0]), (1, "bytes"))
    return f"{count / unit[0]:.3g} {unit[1]}"
