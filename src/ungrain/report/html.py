"""One self-contained HTML page: sortable tables, a viewer for the pictures, and the command."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from html import escape
from pathlib import Path

from PIL import Image

from ungrain import __version__
from ungrain.papers.model import Response
from ungrain.raster import Array
from ungrain.report.gallery import Gallery
from ungrain.report.table import Cell, Table, printable

LARGEST_SIDE, MOST_PIXELS = 1024, 8_000_000
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def _text(text: str) -> str:
    return escape(printable(text))


def _cell(cell: Cell, index: int, table: Table) -> str:
    value = "" if cell.value is None else f' data-value="{min(cell.value, 1e308)!r}"'
    content = f"<strong>{_text(cell.text)}</strong>" if cell.best else _text(cell.text)
    if index < table.text_columns:
        return f'<th scope="row">{content}</th>'
    return f"<td{value}>{content}</td>"


def table_html(table: Table) -> str:
    header = "".join(
        f'<th scope="col"><button type="button">{_text(h) or "row"}</button></th>'
        for h in table.header
    )
    rows = "".join(
        f"<tr>{''.join(_cell(c, i, table) for i, c in enumerate(row))}</tr>" for row in table.rows
    )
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
    out = io.BytesIO()
    Image.fromarray(pixels[:, :, 0] if pixels.shape[2] == 1 else pixels).save(
        out, "PNG", compress_level=3
    )
    return f"data:image/png;base64,{base64.b64encode(out.getvalue()).decode()}"


def viewer_html(galleries: Sequence[Gallery]) -> str:
    """The viewer, and in inert templates the pictures that it can show."""
    options, stores = [], []
    count = sum(len(gallery.views) for gallery in galleries)
    side = min(LARGEST_SIDE, math.isqrt(MOST_PIXELS // count))
    for index, gallery in enumerate(galleries):
        crop, (height, width) = gallery.crop, gallery.views[0].pixels.shape[:2]
        # A large image is cut, never scaled, so that every pixel shown is a true one.
        top, left = (
            max(0, min(start - side // 2, extent - side))
            for start, extent in ((crop.top, height), (crop.left, width))
        )
        part = (slice(top, top + side), slice(left, left + side))
        cut = f" Shown is the part from {left},{top}." * (max(height, width) > side)
        legend = _text(gallery.legend + cut)
        items = "".join(
            f'<data data-label="{_text(v.label)}" data-caption="{_text(v.caption)}" '
            f'data-result="{_data_url(v.pixels[part])}" '
            f'data-residual="{_data_url(v.residual[part])}"></data>'
            for v in gallery.views
        )
        stores.append(f'<template class="gallery" data-legend="{legend}">{items}</template>')
        options.append(f'<option value="{index}">{_text(gallery.noise)}</option>')
    zooms = "".join(f'<option value="{zoom}">{zoom}×</option>' for zoom in (1, 2, 4, 8, 16))
    return f"""<section class="viewer"><h2>Before and after</h2>
<div class="controls">
<label>Noise <select name="noise">{"".join(options)}</select></label>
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
