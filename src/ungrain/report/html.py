"""One self-contained HTML page: sortable tables, a viewer for the pictures, and the command."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from html import escape
from pathlib import Path

from ungrain import __version__
from ungrain.image.raster import Array
from ungrain.papers.model import Response
from ungrain.report.display import as_image, as_png
from ungrain.report.gallery import Gallery
from ungrain.report.layout import padding
from ungrain.report.panels import Block
from ungrain.report.table import Cell, Table, printable

SMALL_SIDE, LARGEST_SIDE, MOST_PIXELS = 256, 1024, 8_000_000
SLASH = '<span class="slash"> / </span>'
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def _text(text: str) -> str:
    return escape(printable(text))


def _numbers(cells: Sequence[Cell]) -> list[str]:
    """Return a column of numbers as HTML, padded with invisible digits so that the points align."""
    return [
        (f"<strong>{_text(cell.text)}</strong>" if cell.best else _text(cell.text))
        + f'<span data-pad="{pad}"></span>' * bool(pad)
        for cell, pad in zip(cells, padding([cell.text for cell in cells]), strict=True)
    ]


def _column(table: Table, index: int) -> list[str]:
    cells = table.column(index)
    if index < table.text_columns:
        return [f'<th scope="row">{_text(cell.text)}</th>' for cell in cells]
    texts = _numbers(cells)
    if width := max((len(cell.paper.text) for cell in cells if cell.paper), default=0):
        papers = _numbers([cell.paper or Cell("") for cell in cells])
        style = f'style="width:{width + 2}ch"'
        texts = [
            f'{ours}<span class="paper" {style}>{paper and SLASH + paper}</span>'
            for ours, paper in zip(texts, papers, strict=True)
        ]
    values = ("" if c.value is None else f' data-value="{min(c.value, 1e308)!r}"' for c in cells)
    return [f"<td{value}>{text}</td>" for value, text in zip(values, texts, strict=True)]


def table_html(table: Table) -> str:
    header = "".join(
        f'<th scope="col"><button type="button">{_text(h) or "row"}</button></th>'
        for h in table.header
    )
    columns = (_column(table, index) for index in range(len(table.header)))
    rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    notes = "".join(f"<p>{_text(note)}</p>" for note in table.notes)
    specs = "".join(
        f"<li>{_text(label)}: <code>{_text(text)}</code></li>" for label, text in table.commands
    )
    details = f"<details><summary>Specs</summary><ul>{specs}</ul></details>" if specs else ""
    return (
        f'<section><h2>{_text(table.title)}</h2><div class="scroll"><table>'
        f"<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table></div>"
        f"{notes}{details}</section>"
    )


def citation_html(citation: str) -> str:
    return f"<hr><p><cite>{_text(citation)}</cite></p>"


def _data_url(pixels: Array) -> str:
    return f"data:image/png;base64,{base64.b64encode(as_png(as_image(pixels))).decode()}"


def sheet_html(block: Block, sheet: Array, remarks: Sequence[str]) -> str:
    """Return a section with a block's title, the remarks, and the block as drawn in `sheet`."""
    described = "; ".join(column.label for column in block.columns)
    return (
        f"<section><h2>{_text(block.title)}</h2>"
        + "".join(f"<p>{_text(remark)}</p>" for remark in remarks)
        + f'<div class="scroll"><img src="{_data_url(sheet)}" alt="{_text(described)}"></div>'
        + "</section>"
    )


def viewer_html(
    galleries: Sequence[Gallery], chooser: str = "Noise", most_pixels: int = MOST_PIXELS
) -> str:
    """Return the HTML of the before-and-after viewer, with its pictures in inert templates.

    `chooser` labels the menu of galleries. The pictures are cropped so that together they have at
    most `most_pixels`.
    """
    options, stores = [], []
    count = sum(len(gallery.views) for gallery in galleries)
    side = min(LARGEST_SIDE, math.isqrt(most_pixels // count))
    for index, gallery in enumerate(galleries):
        height, width = gallery.views[0].pixels.shape[:2]
        # A large image is cut, never scaled, so that every pixel shown is a true one.
        part = gallery.crop.resized(side, width, height)
        cut = f" Shown is the part from {part.left},{part.top}." * (max(height, width) > side)
        legend = _text(gallery.legend + cut)
        items = "".join(
            f'<data data-label="{_text(v.label)}" data-caption="{_text(v.caption)}" '
            f'data-result="{_data_url(part.of(v.pixels))}" '
            f'data-residual="{_data_url(part.of(v.residual))}"></data>'
            for v in gallery.views
        )
        stores.append(f'<template class="gallery" data-legend="{legend}">{items}</template>')
        options.append(f'<option value="{index}">{_text(gallery.name)}</option>')
    zooms = "".join(
        f'<option value="{zoom}"{" selected" * (zoom == 2 and side < SMALL_SIDE)}>{zoom}×</option>'
        for zoom in (1, 2, 4, 8, 16)
    )
    return f"""<section class="viewer"><h2>Before and after</h2>
<div class="controls">
<label>{chooser} <select name="noise">{"".join(options)}</select></label>
<label>Left <select name="left"></select></label>
<label>Right <select name="right"></select></label>
<label>Zoom <select name="zoom">{zooms}</select></label>
<label><input type="checkbox" name="residual"> Residuals</label>
</div>
<div class="stage"><div class="captions"><span class="left"></span><span class="right"></span></div>
<input type="range" name="split" min="0" max="100" value="50"
 aria-label="Where the left picture gives way to the right">
<div class="window" tabindex="0" role="group"
 aria-label="The two pictures. Arrow keys scroll; plus and minus zoom.">
<div class="pair"><img class="right" alt=""><img class="left" alt=""><div class="divider"></div>
</div></div></div>
<p class="legend"></p>{"".join(stores)}</section>"""


def responses_html(responses: Sequence[Response]) -> str:
    """Return inline SVG plots of one-dimensional signals and a filter's responses to them."""

    def line(values: Array, kind: str) -> str:
        points = " ".join(
            f"{10 + 280 * i / (len(values) - 1):.1f},{170 - 0.75 * v:.1f}"
            for i, v in enumerate(values)
        )
        return f'<polyline class="{kind}" points="{points}"/>'

    return '<div class="responses">{}</div>'.format(
        "".join(
            f'<figure><svg viewBox="0 0 300 150" role="img" aria-label="{_text(r.name)}">'
            f"{line(r.signal, 'signal')}{line(r.output, 'output')}</svg>"
            f"<figcaption>{_text(r.name)}: input in grey, output in red</figcaption></figure>"
            for r in responses
        )
    )


def page(title: str, command: str, sections: Sequence[str]) -> bytes:
    """Wrap sections of HTML in a whole UTF-8 page, with its style, script and `command` line."""
    style, script = (
        Path(__file__).with_suffix(suffix).read_text("utf-8") for suffix in (".css", ".js")
    )
    body = "\n".join(sections)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{_text(title)}</title><style>{style}</style></head>
<body><h1>{_text(title)}</h1>
<p>Made by ungrain {__version__} with <code class="command">{_text(command)}</code></p>
{body}
<script>{script}</script></body></html>
""".encode()
