"""The bar that chooses the view, and how images are turned and shown."""

from functools import partial

from napari_pvdamp.viewer.canvas.cells import PARTS
from napari_pvdamp.viewer.canvas.views import VIEWS
from napari_pvdamp.viewer.coordinator import MAIN_VIEWS, Bench
from napari_pvdamp.viewer.panels.base import Panel, row, set_quietly

_OPPOSITE = {"up": "down", "down": "up", "left": "right", "right": "left"}


class DisplayBar(Panel):
    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.views = {
            key: self.button(
                VIEWS[key].title, VIEWS[key].meaning, partial(bench.show_view, key), checkable=True
            )
            for key in MAIN_VIEWS
        }
        others = {
            view.title: partial(bench.show_view, key) for key, view in VIEWS.items() if key not in MAIN_VIEWS
        }
        self.more = self.menu_button("More", "Flicker, difference, error bars, coils and the volume.", others)
        self.part = self.combo(PARTS, "Which part of the complex images is shown.", self._set_part)
        self.flip_vertical = self.button(
            "Flip ↕", "Turn the display upside down. The data stay as they are.", partial(self._flip, 0)
        )
        self.flip_horizontal = self.button(
            "Flip ↔", "Mirror the display. The data stay as they are.", partial(self._flip, 1)
        )
        self.transpose = self.button(
            "Transpose", "Swap the display's axes. The data stay as they are.", bench.viewer.dims.transpose
        )
        self.add(
            row(*self.views.values(), self.more),
            row(self.part, self.flip_vertical, self.flip_horizontal, self.transpose),
        )

    def _set_part(self, index: int) -> None:
        self.workspace.display.part = [*PARTS][index]

    def _flip(self, axis: int) -> None:
        camera = self.bench.viewer.scene.camera
        camera.orientation2d = tuple(
            _OPPOSITE[str(way)] if n == axis else way for n, way in enumerate(camera.orientation2d)
        )

    def refresh(self) -> None:
        self.setEnabled(self.workspace.scan is not None)
        for key, button in self.views.items():
            button.setChecked(key == self.workspace.display.view)
        set_quietly(self.part, "setCurrentText", self.workspace.display.part)
