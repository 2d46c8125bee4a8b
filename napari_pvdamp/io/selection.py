"""Choosing one echo, repetition or the like from a file that holds several."""

import itertools
import re
from collections.abc import Mapping, Sequence

from napari_pvdamp.errors import AmbiguousInputError, InputError

MAX_CHOICES = 256
CHOICES_IN_MESSAGE = 8
SYNONYMS = {"contrast": "echo", "rep": "repetition"}


def ambiguous(problem: str, option: str, choices: Sequence[str]) -> AmbiguousInputError:
    listed = "; ".join(choices[:CHOICES_IN_MESSAGE]) + ("; ..." if len(choices) > CHOICES_IN_MESSAGE else "")
    return AmbiguousInputError(
        f"{problem}. Choose with --{option} ({option}= in Python): {listed}", option, choices
    )


def parse_select(text: str | None) -> dict[str, int]:
    """ "echo=1,repetition=0" as a dict."""
    wanted = {}
    for item in filter(str.strip, (text or "").lower().split(",")):
        match = re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,9})\s*", item)
        if not match:
            raise InputError(f"--select takes text such as echo=1,repetition=0, not '{text}'")
        wanted[SYNONYMS.get(match[1], match[1])] = int(match[2])
    return wanted


def choose(
    present: Mapping[str, Sequence[int]], wanted: Mapping[str, int], notes: list[str]
) -> dict[str, int]:
    """One value for each counter in `present`: the wanted one, or its only one."""
    several = {name: values for name, values in present.items() if len(values) > 1}
    for name, value in wanted.items():
        # Any file has a first echo, so one --select can serve a batch of different files.
        if value not in present.get(name, [0]):
            offer = ", ".join(f"{key} {values[0]} to {values[-1]}" for key, values in several.items())
            raise InputError(f"it has no {name}={value}; --select can choose from: {offer or 'nothing'}")
    undecided = {name: values for name, values in several.items() if name not in wanted}
    if undecided:
        decided = [f"{name}={value}" for name, value in wanted.items()]
        options = [
            [f"{name}={value}" for value in values[:MAX_CHOICES]] for name, values in undecided.items()
        ]
        combinations = itertools.islice(itertools.product(*options), MAX_CHOICES)
        counts = " and ".join(f"{len(values)} values of {name}" for name, values in undecided.items())
        raise ambiguous(
            f"it holds {counts}", "select", [",".join((*decided, *rest)) for rest in combinations]
        )
    notes.extend(f"Read {name} {wanted[name]}, one of {len(values)}." for name, values in several.items())
    return {name: wanted.get(name, values[0]) for name, values in present.items()}
