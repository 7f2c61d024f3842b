"""Numbers as a terminal shows them."""


def figure(value: float | None, digits: int = 2) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def size_text(count: float) -> str:
    unit = next((unit for unit in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if count >= unit[0]), (1, "bytes"))
    return f"{count / unit[0]:.3g} {unit[1]}"
