"""Reports, and how results show themselves in a notebook."""

import html
import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ._errors import UsageError


@dataclass(frozen=True, repr=False)
class Report:
    """The command's report. A notebook shows it in place.

    Attributes:
        html: One page that works offline.
        svg: Its main figure.
    """

    html: str
    svg: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the page to a file whose name ends in .html, or the main figure to one that ends in .svg."""
        content = {".html": self.html, ".htm": self.html, ".svg": self.svg}.get(Path(path).suffix.lower())
        if content is None:
            raise UsageError(f"cannot save a report as `{os.fspath(path)}`\nhelp: end the name in .html or .svg")
        Path(path).write_bytes(content.encode())

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and script apart from the notebook's.
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'title="crnfilter report" style="width:100%;height:900px;border:0"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<Report: {len(self.html) // 1000} kB of HTML>"


def preview(text: str, table: pd.DataFrame, index: bool = False) -> str:
    """A few lines of text above the ends of a table, as HTML."""
    return f"<pre>{html.escape(text)}</pre>{table.to_html(max_rows=12, index=index)}"
