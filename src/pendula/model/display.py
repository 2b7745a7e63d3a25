"""A model as a notebook shows it: a diagram of its compartments and flows, and its equations."""

from collections import defaultdict
from html import escape

from pendula.model.names import base_of
from pendula.model.structure import Flow, Structure
from pendula.texts import as_html

_ROW, _GAP, _LETTER, _HEIGHT = 80, 90, 9, 32
"""In pixels: between rows and between columns, and a letter's width and a box's height."""
_HEAD = '<marker id="head" refX="8" refY="4" markerWidth="8" markerHeight="8" orient="auto"><path d="M0 0L8 4L0 8z"'

Point = tuple[float, float]


def model_html(model: Structure) -> str:
    changes = [
        f"d{name}/dt ="
        + "".join(f" + {key}" for key, flow in model.flows.items() if flow.target == name).removeprefix(" +")
        + "".join(f" − {key}" for key, flow in model.flows.items() if flow.source == name)
        for name in model.compartments
    ]
    lines = [
        *(f"{line} 0" if line.endswith("=") else line for line in changes),
        "",
        *(f"{name} = {_size(flow)}" for name, flow in model.flows.items()),
        *(f"{name} = {text}" for name, text in model.derived.items()),
        "",
        ", ".join(f"{name} = {value:g}" for name, value in model.defaults.items()),
    ]
    equations = escape("\n".join(lines))
    return as_html(model.name, [model.about], f'{_diagram(model)}<pre style="white-space:pre-wrap">{equations}</pre>')


def _size(flow: Flow) -> str:
    if flow.duration is None:
        is_product = not set(str(flow.rate)) & set("+-<=>")
        rate = flow.rate if is_product else f"({flow.rate})"
        return str(flow.total) if flow.rate is None else f"{rate} * {flow.source}"
    who = "those" if flow.probability is None else f"the share {flow.probability} of those"
    return f"{who} who entered {flow.source} a time {flow.duration} ago"


def _diagram(model: Structure) -> str:
    """Levels of strata share a box. Each box stands one column after the first that leads to it."""
    arrows, columns = defaultdict(list), dict[str, int]()
    for name, flow in model.flows.items():
        arrows[base_of(flow.source or ""), base_of(flow.target or "")].append(base_of(name))
    for first in map(base_of, model.compartments):
        columns.setdefault(first, 0)
        for source, target in arrows:
            if source == first and target:
                columns.setdefault(target, columns[first] + 1)
    width = _LETTER * max(map(len, columns)) + 24
    rows = {
        name: [other for other in columns if columns[other] == column].index(name) for name, column in columns.items()
    }
    places = {name: (60 + width / 2 + columns[name] * (width + _GAP), 70.0 + rows[name] * _ROW) for name in columns}
    parts = [_arrow(places.get(ends[0]), places.get(ends[1]), width, names) for ends, names in arrows.items()]
    for name, (x, y) in places.items():
        box = f'x="{x - width / 2}" y="{y - _HEIGHT / 2}" width="{width}" height="{_HEIGHT}" rx="5"'
        parts.append(f'<rect {box} fill="#cfe3f3"/><text x="{x}" y="{y + 5}" fill="black">{escape(name)}</text>')
    right, bottom = (max(each) + 70 + width / 2 for each in zip(*places.values(), strict=True))
    style = 'font-family="sans-serif" font-size="14" text-anchor="middle" fill="currentColor" style="max-width:100%"'
    return f'<svg width="{right}" viewBox="0 0 {right} {bottom}" {style}>{_HEAD}/></marker>{"".join(parts)}</svg>'


def _arrow(start: Point | None, end: Point | None, width: float, names: list[str]) -> str:
    """Straight to the next column. Otherwise it bends: over the boxes on the way back, and under them onward."""
    (x0, y0), (x1, y1), half, bend = start or end or (0, 0), end or start or (0, 0), _HEIGHT / 2, 0.0
    if start is None:
        x0, y0, x1, y1 = x0 - width / 2 - 20, y0 - half - 20, x1 - width / 2, y1 - half
    elif end is None:
        x0, y0, x1, y1 = x0 + width / 2, y0 + half, x1 + width / 2 + 20, y1 + half + 20
    elif 0 < x1 - x0 < 1.5 * (width + _GAP):
        x0, x1 = x0 + width / 2, x1 - width / 2
    elif x0 == x1 and y0 != y1:
        y0, y1 = (y0 + half, y1 - half) if y0 < y1 else (y0 - half, y1 + half)
    else:
        side, apart = 1 if x1 > x0 else -1, 8 * (start == end)
        x0, y0, x1, y1, bend = x0 - apart, y0 + side * half, x1 + apart, y1 + side * half, side * 50
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    line = f'<path d="M{x0} {y0}Q{x} {y + bend} {x1} {y1}" fill="none" stroke="currentColor" marker-end="url(#head)"/>'
    height = y0 - 3 if start is None else y1 + 12 if end is None else y + bend / 2 - 5
    label = f'x="{x0 if start is None else x1 if end is None else x}" y="{height}" font-size="11"'
    return f"{line}<text {label}>{escape(', '.join(dict.fromkeys(names)))}</text>"
