"""Drawing figures as SVG, with no style sheet and no script. Ink is `currentColor`, so a figure suits any page."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from markupsafe import Markup, escape

from gateway.runtime.text import printable

# The console's colours. Each phase also has its dashes, for a grey print.
PHASE_STYLES = (("#c2490f", "none"), ("#0a7d62", "6 2"), ("#3558c4", "2 2"))
FAULT_COLOUR = "#b0231c"
ACCENT_COLOUR = "#1d5fa8"


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` on to pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (value - self.low) / ((self.high - self.low) or 1) * (self.end - self.start)

    def clamped(self, value: float) -> float:
        return self(min(max(value, self.low), self.high))

    def ticks(self, spacing_px: float) -> list[float]:
        """Round values, at least about that far apart."""
        rough = (self.high - self.low) * spacing_px / max(abs(self.end - self.start), 1)
        if not 0 < rough < math.inf:
            return []
        power = 10.0 ** math.floor(math.log10(rough))
        step = power * next(factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.8)
        return [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


class Drawing:
    """Keywords become attributes, with `-` for `_`. All text is escaped."""

    def __init__(self, title: str, width: float, height: float) -> None:
        self._title, self._width, self._height = title, width, height
        self._parts: list[str] = []

    def add(self, tag: str, content: str = "", **attributes: object) -> None:
        self._parts.append(f"<{tag}{_attributes(attributes)}>{escape(printable(content))}</{tag}>")

    def text(self, x: float, y: float, text: str, anchor: str = "start", **style: object) -> None:
        self.add("text", text, x=x, y=y, text_anchor=anchor, **{"fill": "currentColor", **style})

    def line(self, *points: tuple[float, float], **style: object) -> None:
        self.path(points, **style)

    def path(self, points: Iterable[tuple[float, float]], **style: object) -> None:
        """A point that is not finite leaves a gap."""
        steps, pen = [], "M"
        for x, y in points:
            drawn = math.isfinite(x + y)
            if drawn:
                steps.append(f"{pen}{x:.1f} {y:.1f}")
            pen = "L" if drawn else "M"
        if steps:
            self.add("path", "", d="".join(steps), **{"fill": "none", "stroke": "currentColor", **style})

    def diamond(self, x: float, y: float, half: float = 6) -> None:
        """The mark of a fault."""
        self.line((x - half, y), (x, y - half), (x + half, y), (x, y + half), fill=FAULT_COLOUR, stroke="none")

    def x_axis(self, x: Scale, top: float, bottom: float, label: str | None) -> None:
        """Grid lines, with numbers below them unless `label` is None."""
        for tick in x.ticks(70):
            self.line((x(tick), top), (x(tick), bottom), opacity=0.13)
            if label is not None:
                self.text(x(tick), bottom + 14, f"{tick:z.6g}", "middle")
        if label:
            self.text((x.start + x.end) / 2, bottom + 29, label, "middle")

    def y_axis(self, y: Scale, left: float, right: float, label: str, spacing_px: float = 34) -> None:
        for tick in y.ticks(spacing_px):
            self.line((left, y(tick)), (right, y(tick)), opacity=0.13 if tick else 0.4)
            self.text(left - 6, y(tick) + 4, f"{tick:z.6g}", "end")
        middle = (y.start + y.end) / 2
        self.text(left - 44, middle, label, "middle", transform=f"rotate(-90 {left - 44} {middle})")

    def begin_clip(self, left: float, top: float, width: float, height: float) -> None:
        box = f"{left} {top} {width} {height}"
        self._parts.append(f'<svg x="{left}" y="{top}" width="{width}" height="{height}" viewBox="{box}">')

    def end_clip(self) -> None:
        self._parts.append("</svg>")

    def markup(self) -> Markup:
        box = f"0 0 {self._width:g} {self._height:g}"
        head = _attributes({"class": "drawn", "viewBox": box, "role": "img", "aria_label": self._title})
        return Markup(f'<svg{head} font-size="11">{"".join(self._parts)}</svg>')  # every part is escaped


def _attributes(attributes: dict[str, object]) -> str:
    return "".join(
        f' {name.replace("_", "-")}="{escape(round(value, 2) if isinstance(value, float) else value)}"'
        for name, value in attributes.items()
    )
