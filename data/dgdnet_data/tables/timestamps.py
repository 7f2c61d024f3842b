"""The time that a serial monitor puts in front of each line, as in `12:00:01.123 -> ` or `[12:00:01] `."""

import re

TIMESTAMPS_NOTE = "The times that a serial monitor put in front of the lines were left out."

_TIME = r"(?:\d[\d./-]{5,9}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_TIMESTAMP = re.compile(rf"^(?:{_TIME} -?>(?: |$)|\[{_TIME}\] (?![,;|]))", re.MULTILINE)


def without_timestamps(text: str) -> str:
    return _TIMESTAMP.sub("", text) if ">" in text or "]" in text else text


def has_timestamps(top: str) -> bool:
    """Whether most of these lines have one."""
    lines = [line for line in top.split("\n", 200)[:200] if line.strip()]
    return 2 * sum(_TIMESTAMP.match(line) is not None for line in lines) > len(lines)
