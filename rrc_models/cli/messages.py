"""Lines for the terminal that may hold a user's text."""

import click


def printable(text: object) -> str:
    """Return a user's text with its control characters spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(kind: str, message: object) -> None:
    """Print one line on standard error."""
    click.echo(f"{kind}: {printable(' '.join(str(message).split()))}", err=True)
