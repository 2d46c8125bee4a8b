"""A method has one colour in every plot, title and table, and errors have one scale."""

ERROR_SCALE = 0.08  # of the reference's peak, as in the paper
HIGHLIGHT = "#5fe3ff"  # of what the user drew or chose; no colour map here has it

# Mostly Okabe and Ito's, which stay apart for colour-blind readers, on dark and on white.
PALETTE = ("#3a9fdd", "#e69f00", "#00a878", "#cc79a7", "#d55e00", "#8f8f8f", "#9a6dd7", "#b5a800", "#a0704a")
_ORDER = (
    *("pvdamp", "fista-tuned", "refined", "fista", "fista-optimal"),
    *("zero-filled", "sure-it", "a-fista", "fista-shared"),
)


def colour_of(method: str) -> str:
    return PALETTE[_ORDER.index(method.removesuffix("-unbiased"))]
