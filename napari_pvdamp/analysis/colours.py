"""The scale of errors and the colour of what the user drew, for the window and every figure."""

ERROR_SCALE = 0.08  # of the reference's peak, as in the paper
HIGHLIGHT = "#5fe3ff"  # no colour map here has it
