"""Choosing one echo, repetition or the like from a file that holds several."""

import itertools
import re
from collections.abc import Mapping, Sequence

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io.findings import Findings

MAX_CHOICES = 256
CHOICES_IN_MESSAGE = 8
SYNONYMS = {"contrast": "echo", "rep": "repetition", "scan": "measurement"}
ALL = -1  # as a counter's value: each in turn
ANY = "*"  # as a counter: all that are left undecided take their first value

Selection = str | Mapping[str, int | str]


def ambiguous(problem: str, option: str, choices: Sequence[str]) -> AmbiguousInputError:
    listed = "; ".join(choices[:CHOICES_IN_MESSAGE]) + ("; ..." if len(choices) > CHOICES_IN_MESSAGE else "")
    return AmbiguousInputError(
        problem, option, choices, f"Choose with --{option} ({option}= in Python): {listed}"
    )


def parse_select(select: Selection | None) -> dict[str, int]:
    """Each counter's value, from text such as "echo=1,repetition=all", or a dict of the same."""
    items = (
        [f"{key}={value}" for key, value in select.items()] if isinstance(select, Mapping) else select or ""
    )
    if not isinstance(items, (str, list)):
        raise InputError(f"select must be text such as 'echo=1', or a dict, not {select!r}.")
    wanted = {}
    for item in filter(str.strip, items.split(",") if isinstance(items, str) else items):
        match = re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,9}|all)\s*(\([^()]*\)\s*)?", str(item).lower())
        if not match:
            raise InputError(f"--select takes text such as echo=1,repetition=0 or echo=all, not '{item}'.")
        wanted[SYNONYMS.get(match[1], match[1])] = ALL if match[2] == "all" else int(match[2])
    return wanted


def choose(
    present: Mapping[str, Sequence[int]], wanted: Mapping[str, int], notes: Findings
) -> dict[str, int]:
    """One value for each counter in `present`: the wanted one, or its only one. ALL gives the first."""
    several = {name: values for name, values in present.items() if len(values) > 1}
    offer = ", ".join(f"{key} {values[0]} to {values[-1]}" for key, values in several.items())
    for name, value in wanted.items():
        # Any file has a first echo, so one --select can serve a batch of different files.
        if name != ANY and (
            several and name not in present if value == ALL else value not in present.get(name, [0])
        ):
            text = "all" if value == ALL else value
            raise InputError(f"it has no {name}={text}; --select can choose from: {offer or 'nothing'}")
    undecided = {name: values for name, values in several.items() if name not in wanted}
    if undecided and ANY not in wanted:
        decided = [f"{name}={'all' if value == ALL else value}" for name, value in wanted.items()]
        options = [
            [f"{name}={value}" for value in values[:MAX_CHOICES]] for name, values in undecided.items()
        ]
        combinations = itertools.islice(itertools.product(*options), MAX_CHOICES)
        counts = " and ".join(f"{len(values)} values of {name}" for name, values in undecided.items())
        problem = f"it holds {counts} ({next(iter(undecided))}=all takes each in turn)"
        raise ambiguous(problem, "select", [",".join((*decided, *rest)) for rest in combinations])
    chosen = {
        name: values[0] if wanted.get(name, ALL) == ALL else wanted[name] for name, values in present.items()
    }
    for name, values in several.items():
        notes.counters[name] = chosen[name], tuple(values)
        if wanted.get(name) != ALL:
            notes.append(f"Read {name} {chosen[name]}, one of {len(values)}.")
    return chosen
