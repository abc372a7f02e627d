"""HTML in which every piece of text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS = 25  # of a table that stands whole on a screen; a longer one scrolls, and says so
_NAME_LENGTH = 16  # a column of longer texts may break its lines


def element(name: str, text: object, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], texts: int, has_total: bool = False
) -> str:
    """A table whose first `texts` columns are text, and whose others are numbers."""
    rows = list(rows)
    kinds = [
        "prose" if any(len(str(cells[column])) > _NAME_LENGTH for cells in rows) else "name"
        for column in range(texts)
    ]

    def row(name: str, cells: Sequence[object]) -> str:
        parts = (
            element(name, cell, kinds[column] if column < texts else "number")
            for column, cell in enumerate(cells)
        )
        return f"<tr>{''.join(parts)}</tr>"

    head = f"<thead>{row('th', header)}</thead>" if header else ""
    body = "".join(row("td", cells) for cells in rows)
    long = len(rows) > _MOST_ROWS
    return (
        f'<div class="scroll{" long" * long}{" totalled" * has_total}">'
        f"<table>{head}<tbody>{body}</tbody></table></div>"
        + element(
            "p", f"This table scrolls: it has {len(rows) - has_total:,} rows.", "meaning control"
        )
        * long
    )
