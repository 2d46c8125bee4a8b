"""Sums up the notes and warnings of many slices or frames."""

import re
from collections import defaultdict

_MOST_LISTED = 8  # slices in one sentence
_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


def listed(indices: list[int], noun: str = "Slice") -> str:
    shown = ", ".join(map(str, sorted(indices)[:_MOST_LISTED]))
    if len(indices) > _MOST_LISTED:
        shown += f" and {len(indices) - _MOST_LISTED} more"
    return f"{noun} {shown}" if len(indices) == 1 else f"{noun}s {shown}"


def gathered(texts: dict[str, list[int]], everywhere: int, noun: str = "Slice") -> list[str]:
    """Each kind of sentence once, with the range of its numbers and the slices that it is about."""
    kinds: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for text in sorted(texts, key=lambda text: min(texts[text])):
        kinds[tuple(_NUMBER.split(text))].append(text)
    sentences = []
    for (first, *words), alike in kinds.items():
        numbers = (
            sorted(set(column), key=float) for column in zip(*map(_NUMBER.findall, alike), strict=True)
        )
        ranges = (each[0] if len(each) == 1 else f"{each[0]}–{each[-1]}" for each in numbers)
        at = sorted({index for text in alike for index in texts[text]})
        where = "" if len(at) == everywhere else f"{listed(at, noun)}: "
        sentences.append(where + first + "".join(map(str.__add__, ranges, words)))
    return sentences
