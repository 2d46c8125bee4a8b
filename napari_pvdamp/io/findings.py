"""What reading a file turns up besides its data."""

from collections.abc import Iterable

from napari_pvdamp.io.header import Header


class Findings(list[str]):
    """Notes on what was found and assumed. A guess that stays doubtful is a warning instead."""

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        super().__init__(earlier)
        self.warnings: list[str] = [*getattr(earlier, "warnings", ())]
        # For each counter that has several values, such as echo: the one read, and all of them.
        self.counters: dict[str, tuple[int, tuple[int, ...]]] = {**getattr(earlier, "counters", {})}
        self.header: Header = getattr(earlier, "header", Header())

    def warn(self, text: str) -> None:
        self.warnings.append(text)
