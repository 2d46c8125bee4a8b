"""Connections to napari's events that can all be undone."""

from collections.abc import Callable
from typing import Any


class Connections:
    def __init__(self) -> None:
        self._made: list[tuple[Any, Callable[..., object]]] = []

    def connect(self, event: Any, callback: Callable[..., object]) -> None:
        event.connect(callback)
        self._made.append((event, callback))

    def disconnect(self) -> None:
        for event, callback in self._made:
            event.disconnect(callback)
        self._made.clear()
