"""The colours of all pictures. A run that draws none does not import matplotlib for them."""

import colorsys
import zlib

# From the Okabe-Ito palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
SKY, AMBER = "#56b4e9", "#e69f00"
INK, GREY, PALE = "#1f2933", "#7b8794", "#dde2e7"
SILVER = "#b4bec8"  # of the base load

_METHOD_COLORS = {
    "paper": BLUE,
    "fast": ORANGE,
    "uncontrolled": GREY,
    "price": AMBER,
    "deterministic": PINK,
    "sequential": SKY,
    "steering": GREEN,
    "steering-one": "#7a5195",
    "admm": "#332288",
    "frank-wolfe": "#44aa99",
    "dual": "#aa4499",
    "central": INK,
    "edf": "#8c564b",
    "llf": "#999933",
    "equal": "#44aa99",
}


def method_color(method: str) -> str:
    """The same in every picture. So a user's method gets its hue from its class's name alone."""
    if method in _METHOD_COLORS:
        return _METHOD_COLORS[method]
    hue = zlib.crc32(method.rpartition(":")[2].encode(errors="replace")) / 2**32
    return "#" + bytes(round(255 * each) for each in colorsys.hls_to_rgb(hue, 0.33, 0.75)).hex()
