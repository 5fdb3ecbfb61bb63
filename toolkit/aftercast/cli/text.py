"""Users' text on a terminal."""


def printable(text: str) -> str:
    """On one line, and with no control character that a terminal would act on."""
    return "".join(each if each.isprintable() else " " if each.isspace() else "?" for each in text)
