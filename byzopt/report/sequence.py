"""The sequence diagram of one round, as SVG.

It has no style sheet, script or ids, so any number of diagrams can be put inline in one page.
Whatever a colour says, a letter or a shape says too.
"""

import re
import textwrap
from collections.abc import Sequence
from html import escape
from itertools import groupby
from pathlib import Path

from byzopt.api.streams import printable
from byzopt.report.sequence_rows import Badge, Band, Head, Row, bands_of
from byzopt.studies.traces.trace import Trace, trace_round
from byzopt.studies.traces.transits import Outcome
from byzopt.studies.traces.wording import OUTCOMES, Lie, Wording, times
from byzopt_model.errors import encodable

_INK = "#1f2933"
_MUTED = "#616e7c"
_HONEST = "#7b8794"
_RULE = "#d5dbe3"
_ALARM = "#c0261f"
_TINT = "#fdeeed"
_COLOURS = ("#2563c9", "#c96a00", "#0f8268", "#8a56c2", "#c23b8f", "#1287ab", "#8c5a3c", "#6f7a10")
"""Of false values. White text is legible on each."""

_MARGIN = 16
_GUTTER = 92
"""Left of the lifelines, for the word "equivocates"."""
_LABELS = 500
_ROW = 21
_CHARACTER = 6.7
"""A generous mean width of a character, since the reader's font is unknown."""
_NAME_CHARACTERS = 18
_CHIPS = 130
"""How much of a label's width the names of false values may take."""
_ROWS_PER_NAMES = 32
"""A tall diagram repeats the agents' names this often."""
_MOST_LIES = 12
"""In the legend."""

_ON_COLOUR = {"fill": "#fff", "font_size": 11, "font_weight": 600, "text_anchor": "middle"}
_BYZANTINE = {"fill": _ALARM, "font_weight": 600, "text_decoration": "underline"}
_ABSENT = {"fill": _HONEST, "text_decoration": "line-through"}

_MISSING = (Outcome.LOST, Outcome.WITHHELD)
_INVALID = (Outcome.UNREADABLE, Outcome.MISDATED, Outcome.DISPLACED)
_NOT_XML = re.compile("[\ufffe\uffff]")


def round_diagram(folder: Path, round: int) -> str:
    """An `<svg>` element. Raises `ScenarioError` if the round cannot be traced."""
    return diagram(trace_round(folder, round))


def diagram(trace: Trace) -> str:
    return _Diagram(trace).draw()


class _Diagram:
    """Drawn from the top down: each method begins at `_y`, and moves it on."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._wording = Wording(trace)
        self._names = [
            _shortened(printable(name), _NAME_CHARACTERS) for name in trace.bundle.agents
        ]
        n = len(self._names)
        self._column = max(32, min(110, 460 // n))
        self._labels_x = _MARGIN + _GUTTER + n * self._column + 6
        self._width = self._labels_x + _LABELS + _MARGIN
        self._y = float(_MARGIN)
        self._legend_x = float(_MARGIN)
        self._parts: list[str] = []

    def draw(self) -> str:
        bands = bands_of(self._trace, self._wording)
        self._header()
        rows = [row for band in bands for row in band.rows]
        if rows:
            self._legend(rows)
        if lies := sorted({lie for row in rows for lie in row.lies}):
            self._legend_of_lies(lies)
        rows_since_names = 0
        self._agents()
        for band in bands:
            if rows_since_names > _ROWS_PER_NAMES:
                self._agents()
                rows_since_names = 0
            self._band(band)
            rows_since_names += len(band.rows) + 1
        height = round(self._y + _MARGIN)
        description = _escaped(f"{self._wording.title()}: {self._wording.totals()}")
        return "\n".join(
            [
                f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {self._width} {height}" '
                f'width="{self._width}" height="{height}" role="img" aria-label="{description}" '
                f'font-family="system-ui, sans-serif" font-size="12" fill="{_INK}">',
                f'<rect width="{self._width}" height="{height}" fill="#fff"/>',
                *self._parts,
                "</svg>",
            ]
        )

    def _x(self, agent: int) -> float:
        return _MARGIN + _GUTTER + (agent + 0.5) * self._column

    def _header(self) -> None:
        title = self._wording.title()
        self._text(
            _MARGIN, self._y + 8, title[0].upper() + title[1:], font_size=17, font_weight=600
        )
        self._y += 30
        doubt = [self._trace.doubt] if self._trace.doubt else []
        for remark in ["; ".join([self._wording.totals(), *self._wording.findings()]), *doubt]:
            for line in textwrap.wrap(remark, int((self._width - 2 * _MARGIN) / _CHARACTER)):
                self._text(_MARGIN, self._y, line, fill=_ALARM if remark in doubt else _MUTED)
                self._y += 17

    def _legend(self, rows: Sequence[Row]) -> None:
        """Only of the marks that the diagram has."""
        self._y += 6
        self._sender(self._entry("sender", 10) + 4, changed=False, colour=_HONEST)
        if self._trace.bundle.script.adversaries:
            self._text(self._entry("Byzantine", 36), self._y, "name", **_BYZANTINE)
        if any(row.changed for row in rows):
            self._sender(self._entry("changed by it", 14) + 7, changed=True, colour=_ALARM)
        outcomes = {head.outcome for row in rows for head in row.heads}
        for outcome in (each for each in Outcome if each in outcomes):
            left = self._entry(OUTCOMES[outcome], 26)
            self._line(left, left + 20, _HONEST, 1.2)
            self._head(left + 26, 1, Head(0, outcome), _HONEST)
        if any(head.badge and head.badge.text.isupper() for row in rows for head in row.heads):
            left = self._entry("one of its different messages in a hop", 16)
            self._badge(left + 8, Badge("A", 0))
        self._new_line()

    def _legend_of_lies(self, lies: Sequence[Lie]) -> None:
        self._text(self._entry("", 70), self._y, "False values", font_weight=600)
        for lie in lies[:_MOST_LIES]:
            text = f"{self._wording.vector(lie.value)} as {self._names[lie.agent]}'s"
            self._chip(self._entry(text, self._chip_width(lie)), lie)
        if len(lies) > _MOST_LIES:
            self._entry(f"and {len(lies) - _MOST_LIES:,} more", 0)
        self._new_line()

    def _entry(self, text: str, mark_width: float) -> float:
        """Adds to the legend, which wraps. Returns where to draw the mark that it explains."""
        width = mark_width + 5 + len(text) * _CHARACTER
        if self._legend_x > _MARGIN and self._legend_x + width > self._width - _MARGIN:
            self._new_line()
        left = self._legend_x
        self._text(left + mark_width + 5, self._y, text)
        self._legend_x += width + 16
        return left

    def _new_line(self) -> None:
        self._legend_x = _MARGIN
        self._y += _ROW

    def _agents(self) -> None:
        bundle = self._trace.bundle
        longest = max(map(len, self._names)) * _CHARACTER * 1.1
        slanted = longest > self._column - 4
        self._y += longest * 0.7 + 10 if slanted else 14
        for agent, name in enumerate(self._names):
            x = self._x(agent)
            style: dict[str, object] = {"font_weight": 600, "font_size": 13}
            if agent in bundle.script.adversaries:
                style |= _BYZANTINE
            if agent in self._trace.absent:
                style |= _ABSENT
            if slanted:
                style["transform"] = f"rotate(-40 {x:g} {self._y:g})"
            else:
                style["text_anchor"] = "middle"
            self._text(x, self._y, name, tip=bundle.agents[agent], **style)
        self._y += 12

    def _band(self, band: Band) -> None:
        self._add(
            "rect", x=_MARGIN, y=self._y, width=self._width - 2 * _MARGIN, height=20, fill="#eef1f5"
        )
        self._y += 10
        self._text(_MARGIN + 6, self._y, band.heading, font_weight=600)
        timing = f"sent at {times(each.sent for each in band.transits)} ms"
        if arrivals := [each.arrived for each in band.transits if each.arrived is not None]:
            timing += f", arrived at {times(arrivals)} ms"
        self._text(self._width - _MARGIN - 6, self._y, timing, fill=_MUTED, text_anchor="end")
        self._y += 10
        top = self._y
        bottom = top + len(band.rows) * _ROW + 8
        self._highlight_equivocators(band, top + 4)
        for agent in range(len(self._names)):
            x = self._x(agent)
            dashes = "2 3" if agent in self._trace.absent else None
            self._add("path", d=f"M{x:g} {top:g}V{bottom:g}", stroke=_RULE, stroke_dasharray=dashes)
        for at, row in enumerate(band.rows):
            self._y = top + 4 + (at + 0.5) * _ROW
            self._row(row)
        self._y = bottom

    def _highlight_equivocators(self, band: Band, top: float) -> None:
        for senders, rows in groupby(band.rows, lambda row: row.senders):
            height = len(list(rows)) * _ROW
            if len(senders) == 1 and senders[0] in band.equivocators:
                box = {"x": _MARGIN, "y": top + 1, "height": height - 2}
                self._add("rect", **box, width=self._width - 2 * _MARGIN, fill=_TINT)
                self._add("rect", **box, width=3, fill=_ALARM)
                middle = top + height / 2
                self._text(_MARGIN + 8, middle, "equivocates", fill=_ALARM, font_weight=600)
            top += height

    def _row(self, row: Row) -> None:
        colour = _ALARM if row.changed else _HONEST
        if row.badge:
            colour = _colour(row.badge.colour)
        receivers = [head.receiver for head in row.heads]
        edges = f"{self._wording.agents(row.senders)} → {self._wording.agents(receivers)}"
        tip = [f"{edges}: {row.label}", row.remark, row.routes and f"on {row.routes}"]
        self._parts.append(f"<g><title>{_escaped('; '.join(filter(None, tip)))}</title>")
        ends = [self._x(agent) for agent in (*row.senders, *receivers)]
        dashed = all(head.outcome in _MISSING for head in row.heads)
        self._line(min(ends), max(ends), colour, 2.2 if row.changed else 1.2, dashed)
        for head in row.heads:
            # Where a row has several senders, a receiver may be approached from both sides.
            sides = {
                1 if each < head.receiver else -1 for each in row.senders if each != head.receiver
            }
            inset = 4 if head.receiver in row.senders else 0
            for side in sorted(sides):
                self._head(self._x(head.receiver) - side * inset, side, head, colour)
        for sender in row.senders:
            self._sender(self._x(sender), row.changed, colour)
        self._label(row)
        self._parts.append("</g>")

    def _label(self, row: Row) -> None:
        x = float(self._labels_x)
        for at, lie in enumerate(row.lies):
            if x + self._chip_width(lie) > self._labels_x + _CHIPS:
                more = f"+{len(row.lies) - at:,}"
                self._text(x, self._y, more, fill=_MUTED)
                x += (len(more) + 2) * _CHARACTER
                break
            self._chip(x, lie)
            x += self._chip_width(lie) + 3
        room = int((self._width - _MARGIN - x) / _CHARACTER)
        label = _shortened(printable(row.label), room)
        remark = _shortened(printable(row.remark), room - len(label) - 2)
        weight = ' font-weight="600"' if row.changed else ""
        self._parts.append(
            f'<text x="{x + 2:g}" y="{self._y + 4:g}"><tspan{weight}>{_escaped(label)}</tspan>'
            f'<tspan dx="10" fill="{_MUTED}">{_escaped(remark)}</tspan></text>'
        )

    # Marks, all centred on the line at `_y`.

    def _sender(self, x: float, changed: bool, colour: str) -> None:
        if changed:
            self._add("path", d=f"M{x - 7:g} {self._y:g}l7 -7l7 7l-7 7z", fill=colour)
        else:
            self._add("circle", cx=x, cy=self._y, r=3.6, fill=_INK)

    def _head(self, x: float, side: int, head: Head, colour: str) -> None:
        """Its tip is at `x`. `side` is 1 if it points to the right, and else -1."""
        y = self._y
        if head.badge:
            colour = _colour(head.badge.colour)
            self._badge(x, head.badge)
            x -= side * 8
        outcome = head.outcome
        triangle = f"M{x:g} {y:g}l{-8 * side} -4v8z"
        centre = x - 6 * side
        alarm = {"stroke": _ALARM, "stroke_width": 1.6}
        if outcome is Outcome.USED:
            self._add("path", d=triangle, fill=colour)
        elif outcome is Outcome.SURPLUS:
            self._add("path", d=triangle, fill="#fff", stroke=colour)
        elif outcome is Outcome.ABSENT:
            self._add("path", d=f"M{centre:g} {y - 5:g}v10", stroke=_MUTED, stroke_width=2)
        elif outcome in _MISSING:
            self._add("path", d=f"M{centre - 4:g} {y - 4:g}l8 8m0 -8l-8 8", **alarm)
        elif outcome in _INVALID:
            self._add(
                "path", d=f"M{centre - 5:g} {y + 5:g}v-10h10v10zl10 -10", fill="#fff", **alarm
            )
        else:
            self._add("circle", cx=centre, cy=y, r=5.5, fill="#fff", **alarm)
            hands = "v-3.5m0 3.5h3" if outcome is not Outcome.BACKOFF else "m-3 0h6"
            self._add("path", d=f"M{centre:g} {y:g}{hands}", fill="none", **alarm)

    def _badge(self, x: float, badge: Badge) -> None:
        """Round for a false value, as its chip is, and square for a whole message."""
        corner = 2 if badge.text.isupper() else 8
        fill = _colour(badge.colour)
        self._add("rect", x=x - 8, y=self._y - 8, width=16, height=16, rx=corner, fill=fill)
        self._text(x, self._y, badge.text, **_ON_COLOUR)

    def _chip(self, x: float, lie: Lie) -> None:
        width = self._chip_width(lie)
        fill = _colour(lie.number)
        self._add("rect", x=x, y=self._y - 8, width=width, height=16, rx=8, fill=fill)
        self._text(x + width / 2, self._y, self._chip_text(lie), **_ON_COLOUR)

    def _chip_text(self, lie: Lie) -> str:
        return f"{_shortened(self._names[lie.agent], 10)}·{lie.letter}"

    def _chip_width(self, lie: Lie) -> float:
        return len(self._chip_text(lie)) * _CHARACTER + 8

    def _line(
        self, start: float, end: float, colour: str, width: float, dashed: bool = False
    ) -> None:
        dashes = "4 3" if dashed else None
        path = f"M{start:g} {self._y:g}H{end:g}"
        self._add("path", d=path, stroke=colour, stroke_width=width, stroke_dasharray=dashes)

    def _text(self, x: float, y: float, text: str, tip: object = None, **style: object) -> None:
        title = f"<title>{_escaped(str(tip))}</title>" if tip and tip != text else ""
        attributes = _attributes({"x": x, "y": y + 4, **style})
        self._parts.append(f"<text {attributes}>{_escaped(text)}{title}</text>")

    def _add(self, tag: str, **attributes: object) -> None:
        self._parts.append(f"<{tag} {_attributes(attributes)}/>")


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _attributes(attributes: dict[str, object]) -> str:
    given = {name.replace("_", "-"): each for name, each in attributes.items() if each is not None}
    return " ".join(
        f'{name}="{round(each, 1) if isinstance(each, float) else each}"'
        for name, each in given.items()
    )


def _escaped(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", encodable(printable(text))))


def _shortened(text: str, most: int) -> str:
    if len(text) <= most:
        return text
    return f"{text[: most - 1]}…" if most > 1 else ""
