"""Text and times as every process shows them to a person."""


def printable(text: str) -> str:
    """Text from a file or a peer, unable to steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def duration(seconds: float) -> str:
    for unit, size_s in (("d", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
