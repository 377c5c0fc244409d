"""Kinds of argument that the commands share."""


def seeds(text: str) -> list[int]:
    """From text such as `7`, `1-20` or `3,10-12`."""
    found: list[int] = []
    for part in text.split(","):
        first, _, last = part.partition("-")
        if not (run := range(int(first), int(last or first) + 1)):
            raise ValueError(text)
        found += run
    return list(dict.fromkeys(found))
