"""HTML in which text is escaped unless it is marked as markup."""

from html import escape

from earmark.text import printable


class Markup(str):
    """Already HTML."""


def element(tag: str, *children: str | None, **attributes: str) -> Markup:
    """Write `class_` for `class`, and `aria_label` for `aria-label`. None is left out."""
    spelled = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for name, value in attributes.items()
    )
    inside = "".join(
        child if isinstance(child, Markup) else escape(printable(child))
        for child in children
        if child is not None
    )
    return Markup(f"<{tag}{spelled}>{inside}</{tag}>")
