"""What the package raises and warns."""

from collections.abc import Sequence

NO_REFERENCE = "The scan is already undersampled, so there is no true image to compare with."


class InputError(ValueError):
    """Input that cannot be used, and that the user can correct. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     pv.variable_density((64, 64), acceleration=0.5)
    ... except pv.InputError as error:
    ...     print("acceleration" in str(error))
    True
    """


class AmbiguousInputError(InputError):
    """A file can be read in several ways, and a keyword of `load` must settle which.

    Attributes
    ----------
    option : str
        That keyword.
    choices : tuple of str
        Values for it that would settle the question.

    Examples
    --------
    >>> image = np.hypot(*np.ogrid[-32:32, -32:32]) < 20
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))[None]
    >>> np.savez("two.npz", before=kspace, after=2 * kspace)
    >>> try:
    ...     pv.load("two.npz")
    ... except pv.AmbiguousInputError as question:
    ...     print(question.option, sorted(question.choices))
    variable ['after', 'before']
    """

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = (), remedy: str = "") -> None:
        super().__init__(f"{message}. {remedy}" if remedy else message)
        self.remedy = remedy  # for a command or a script; the window has its own
        self.option = option
        self.choices = tuple(choices)


class ModelWarning(UserWarning):
    """An image was made, but the data break an assumption of the method.

    `Result.warnings` has the same texts.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=pv.ModelWarning):
    ...     pass  # here a doubtful reconstruction would raise
    """
