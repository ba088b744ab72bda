"""Prints a benchmark's figures as Markdown, a row as soon as it is measured."""


def heading(title: str, *columns: str) -> None:
    """Start a table."""
    print(f"\n### {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    """Add a row to the current table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
