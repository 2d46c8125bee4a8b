"""What the package raises and warns."""

from collections.abc import Sequence

NO_REFERENCE = "The scan is already undersampled, so there is no true image to compare with."


class InputError(ValueError):
    """Something the user can mend. The message names the cause and the remedy."""


class AmbiguousInputError(InputError):
    """A file can be read in several ways; one of `choices` for `load`'s keyword `option` settles it."""

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = (), remedy: str = "") -> None:
        super().__init__(f"{message}. {remedy}" if remedy else message)
        self.remedy = remedy  # for a command or a script; the window has its own
        self.option = option
        self.choices = tuple(choices)


class ModelWarning(UserWarning):
    """An image was made, but the data break an assumption of the method."""
