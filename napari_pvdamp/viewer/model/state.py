"""What the window is doing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from napari_pvdamp.methods.method_table import Method


class State(Enum):
    # Each has a background job. Where several run at once, the first of them is the window's state.
    COMPILING = auto()
    OPENING = auto()
    READING_SIDE_FILE = auto()
    CALIBRATING = auto()
    DRAWING_MASK = auto()
    RUNNING = auto()
    RUNNING_VOLUME = auto()
    SWEEPING = auto()
    STUDYING = auto()
    SCORING = auto()
    SAVING = auto()
    PREPARING_SHAPES = auto()
    PREDICTING = auto()
    # At rest
    IDLE = auto()
    STOPPED = auto()  # by Cancel or an earlier failure, so that nothing starts by itself
    ASKING = auto()  # how to read a file
    FAILED = auto()


PREPARING_INPUTS = (State.OPENING, State.CALIBRATING, State.DRAWING_MASK)  # a run waits for these


@dataclass(frozen=True)
class Status:
    """What the user's last action came to."""

    state: State = State.IDLE  # one of those at rest
    message: str = ""
    # Methods to run once the inputs are ready, and whether to repeat one whose result is up to date.
    waiting: Mapping[Method, bool] = field(default_factory=dict)
    details: str = ""  # of a failure in a user's code: its traceback
    passed_over: tuple[str, ...] = ()  # files that were opened together with the one being read
