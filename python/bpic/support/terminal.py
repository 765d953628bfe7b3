"""Text from files, on its way to a terminal."""


def printable(text: str) -> str:
    r"""With each control code written out, so that it cannot act. Line breaks stay.

    >>> printable("a\x1b[2J")
    'a\\x1b[2J'
    """
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)
