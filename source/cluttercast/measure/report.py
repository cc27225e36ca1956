"""Builds one self-contained HTML page of text, tables and figures.

Every string is escaped, and the page forbids scripts and outside resources, so it is safe to pass on.
"""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; border-bottom: 1px solid #d5dae1 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem .7rem; border-bottom: 1px solid #e4e8ed }
figure { display: inline-block; vertical-align: top; width: 35rem; max-width: 100%; margin: .5rem }
img { width: 100% }
figcaption { font-size: 13px; color: #4b5666 }
pre { background: #f4f6f8; padding: 1rem; overflow-x: auto }
.verdict { padding: .7rem 1rem; font-size: 17px }
.good, .bad, .open { font-weight: 600 }
.short { white-space: nowrap }
.good { color: #0b5d2a; background: #e3f5e9 }
.bad { color: #9c1414; background: #fde7e7 }
.open { color: #6b5200; background: #fcf3d5 }
"""
_SHORT = 24
_TONES = {"pass": "good", "fail": "bad", "not checked": "open"}


class Report:
    """A page, built from top to bottom."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def verdict(self, text: str, *, good: bool) -> None:
        """A green or red banner."""
        self._parts.append(f'<p class="verdict {"good" if good else "bad"}">{escape(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """The entries "pass", "fail" and "not checked" are coloured."""
        head = "".join(f"<th>{escape(column)}</th>" for column in columns)
        body = "".join(f"<tr>{''.join(map(_entry, row))}</tr>" for row in rows)
        self._parts.append(f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>')

    @contextmanager
    def figure(self, caption: str) -> Iterator["Axes"]:
        """Axes to draw on. Labelled lines get a legend. Figures stand two abreast where there is room."""
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        with rc_context({"text.usetex": False, "font.size": 9}):
            figure = Figure(figsize=(5.6, 3.5), layout="constrained")
            axes = figure.subplots()
            yield axes
            if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False)
            legend = axes.get_legend()
            # A dollar sign in a user's channel name must not start a formula.
            for label in [axes.title, *(legend.get_texts() if legend else [])]:
                label.set_parse_math(False)
            if not axes.images:
                axes.grid(alpha=0.25)
            picture = io.BytesIO()
            figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
        data = base64.b64encode(picture.getvalue()).decode()
        self._parts.append(
            f'<figure><img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        page = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n"
            f"<body><h1>{self._title}</h1>\n{''.join(self._parts)}\n</body></html>\n"
        )
        # A file name that is not valid UTF-8 arrives with lone surrogates, which cannot be saved.
        return page.encode(errors="replace").decode()


def _entry(text: str) -> str:
    styles = [_TONES[text]] if text in _TONES else []
    # Figures and short labels stay on one line, and leave the wrapping to long notes.
    if len(text) <= _SHORT:
        styles.append("short")
    return f'<td class="{" ".join(styles)}">{escape(text)}</td>'
