"""Draws latency against size as SVG."""

import math
from collections.abc import Mapping

from sgcan.tester.latencies import Latencies

# By function. Okabe and Ito's palette, which colour-blind readers can tell apart, and a grey.
COLOURS = {
    1: "#0072b2",
    2: "#56b4e9",
    3: "#009e73",
    4: "#e69f00",
    5: "#999999",
    6: "#000000",
    15: "#cc79a7",
    16: "#d55e00",
    23: "#b8ab00",
}
_WIDTH, _HEIGHT = 800, 380
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 16, 12, 48  # Margins.


def _ticks(greatest: float) -> list[float]:
    """Three to eight round numbers from 0, of which the last is not below `greatest`."""
    greatest = max(greatest, 0.001)
    power = 10.0 ** math.floor(math.log10(greatest / 7))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor * 7 >= greatest)
    return [step * number for number in range(math.ceil(greatest / step) + 1)]


def render(by_size: Mapping[tuple[int, int], Latencies]) -> str:
    """A dot at the median for each function and size, with a line up to the slowest."""
    dots = [(*key, times.percentile(0.5), times.percentile(1)) for key, times in sorted(by_size.items())]
    sizes, times = _ticks(max(dot[1] for dot in dots)), _ticks(1.2 * max(dot[2] for dot in dots))

    def x(size: float) -> float:
        return round(_LEFT + size / sizes[-1] * (_WIDTH - _LEFT - _RIGHT), 1)

    def y(ms: float) -> float:
        return round(_HEIGHT - _BOTTOM - min(ms / times[-1], 1) * (_HEIGHT - _TOP - _BOTTOM), 1)

    parts = [f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Latency against size">']
    for ms in times:
        parts.append(f'<path d="M{x(0)} {y(ms)}H{x(sizes[-1])}" stroke="#ddd"/>')
        parts.append(f'<text x="{x(0) - 8}" y="{y(ms) + 4}" text-anchor="end">{ms:g}</text>')
    parts += [f'<text x="{x(size)}" y="{y(0) + 18}" text-anchor="middle">{size:g}</text>' for size in sizes]
    parts.append(
        f'<text x="{x(sizes[-1] / 2)}" y="{_HEIGHT - 6}" text-anchor="middle">'
        "Size: the bytes of both PDUs, request and reply</text>"
        f'<text transform="translate(14 {y(times[-1] / 2)}) rotate(-90)" text-anchor="middle">'
        "Latency, ms</text>"
    )
    for function, size, median, slowest in dots:
        colour = COLOURS[function]
        if slowest > median:
            parts.append(f'<path d="M{x(size)} {y(median)}V{y(slowest)}" stroke="{colour}" opacity=".35"/>')
        parts.append(
            f'<circle cx="{x(size)}" cy="{y(median)}" r="3" fill="{colour}">'
            f"<title>Function {function}, {size} bytes: {median:g} ms, at most {slowest:g}</title></circle>"
        )
    return "\n".join([*parts, "</svg>"])
