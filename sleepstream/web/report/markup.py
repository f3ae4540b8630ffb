"""HTML and SVG in which every plain string is text."""

import html
from collections.abc import Iterable, Sequence


class Markup(str):
    """A string that needs no escaping."""


def tag(name: str, *children: str, **attributes: object) -> Markup:
    """Write `class_` for the attribute `class`, and `aria_label` for `aria-label`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    inside = "".join(c if isinstance(c, Markup) else html.escape(c) for c in children)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """A row's first cell is its heading."""
    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest))
        for first, *rest in rows
    )
    return tag("div", tag("table", tag("thead", head), tag("tbody", *body)), class_="scrolls")
