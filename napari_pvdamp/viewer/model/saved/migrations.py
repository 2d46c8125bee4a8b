"""Brings the tree of older saved work up to the present format."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.sampling.density import PATTERN_FLAGS
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.viewer.model.saved.arrays import unpack_sampling

_OF_THE_RECIPE = ("acceleration", "seed", "calibration", "pattern", "profile", "steepness")
_OF_THE_MASK = (*_OF_THE_RECIPE, "source", "mask", "density", "content", "drawing")
_OF_THE_COILS = ("noise", "coils", "sets", "prewhiten", "repair", "delays")
_NO_PREDICTION, _FOLDED = "No error is predicted:", "The scan used SENSE"
_AS_ACQUIRED = ("as acquired", "its own trajectory")


def _runs(tree: dict[str, Any]) -> list[dict[str, Any]]:
    return [saved["run"] for saved in tree["results"]] + (tree.get("sweep") or {}).get("runs", [])


def _upgrade_from_1(scan: Scan, tree: dict[str, Any]) -> None:
    """Format 1 always had one set of maps, and eight virtual coils where it did not say."""
    tree |= {"volumes": [tree["volume"]] if tree["volume"] else [], "marks": [], "predict": False}
    if tree["display"]["view"] == "error bars":
        tree["display"]["view"] = "compare"
    unsaid = VIRTUAL_COILS if scan.maps is None and scan.kspace.shape[1] > VIRTUAL_COILS else None
    options = tree["coil_options"]
    options |= {"map_sets": 1, "virtual_coils": options["virtual_coils"] or unsaid}
    for conditions in (run["conditions"] for run in _runs(tree) + tree["volumes"]):
        conditions["sets"] = "1 set of maps"
        conditions["coils"] = conditions.get("coils") or (f"{unsaid} coils" if unsaid else "")


def _upgrade_from_3(scan: Scan, tree: dict[str, Any]) -> None:
    """Turn repairs off, since until format 4 there were none, and coils were whitened only on request."""
    has_noise, options = scan.noise_covariance is not None, tree["coil_options"]
    options |= {"repair": False, "prewhiten": options["prewhiten"] or (False if has_noise else None)}
    for conditions in (run["conditions"] for run in _runs(tree) + tree["volumes"]):
        conditions |= {"repair": "not repaired", "delays": ""}
        conditions["prewhiten"] = conditions.get("prewhiten") or ("not whitened" if has_noise else "")


def _number(word: str) -> float:
    """The number in a word, or 0 for the empty word of a default."""
    match = re.search(r"-?\d[\d.]*(e[-+]\d+)?", word)
    return float(match[0]) if match else 0.0


def _plan_from_conditions(made: dict[str, Any]) -> dict[str, Any]:
    conditions = made["conditions"]
    words = {key: word for key, word in conditions.items() if key in _OF_THE_MASK}
    kinds = {each.name: each.metadata.get("type") for each in fields(Recipe)}
    noise, coils, sets, prewhiten, repair, delays = (conditions.get(key, "") for key in _OF_THE_COILS)
    return {
        "method": made["settings"].pop("method"),
        "settings": made["settings"],
        "coil_options": {
            "virtual_coils": int(_number(coils)) or None,
            "prewhiten": prewhiten == "whitened" if prewhiten else None,
            "map_sets": int(_number(sets)) or None,
            "repair": not repair,
            "correct_delays": delays == "delays corrected" if delays else None,
        },
        "noise": {"snr_db": _number(noise), "kind": noise.split()[0]} if noise else None,
        "recipe": {
            name: kind(_number(words[name])) if (kind := kinds[name]) else words[name]
            for name in _OF_THE_RECIPE
            if words.get(name)
        },
        "is_generated": "acceleration" in words,
        "words": words,
        "companions": {
            key: word for key, word in conditions.items() if key not in (*_OF_THE_MASK, *_OF_THE_COILS)
        },
        "place": made.get("place", 0),
        "joint": (made.get("series") or {}).get(
            "joint", False
        ),  # until format 4, frames were solved one by one
    }


def _facts_from_notes(result: Mapping[str, Any]) -> dict[str, Any]:
    notes, warnings = result["notes"], result["warnings"]
    return {
        "has_fault": any(text.endswith("and no error is predicted.") for text in warnings),
        "has_misfit": any(text.startswith("The coil model does not fit") for text in warnings),
        "method_notes": [note for note in notes if "λ" in note or "white variance" in note],
        "unpredicted": [note for note in notes if note.startswith(_NO_PREDICTION)],
        "cautions": [note for note in notes if "predicted error" in note],
    }


def _upgrade_from_4(tree: dict[str, Any]) -> None:
    """Rebuild each plan from the words of its label, and each run's facts from its notes."""
    del tree["settings"]["method"]
    tree["display"] |= {
        "angiogram": bool(tree["volumes"]),
        "volume_is_latest": tree["display"]["view"] == "volume",
    }
    if tree["draft"]:
        tree["draft"]["is_generated"] = "acceleration" in tree["draft"]["words"]
    for run in _runs(tree):
        run["plan"], run["result"]["_facts"] = _plan_from_conditions(run), _facts_from_notes(run["result"])
    for volume in tree["volumes"]:
        volume["plan"], volume["facts"] = (
            _plan_from_conditions(volume),
            {"joined": volume.get("was_joined", False)},
        )
        volume["mask_per_frame"] = (volume.get("series") or {}).get("mask_per_frame", False)


def _sampling_facts(plan: dict[str, Any], acceleration: float | None) -> dict[str, Any]:
    words = plan["words"]
    is_as_acquired = words.get("source") in _AS_ACQUIRED and not words.get("drawing")
    acceleration = acceleration or _number(words.get("acceleration", ""))
    dropped_samples = not is_as_acquired and acceleration != 1
    return {"acceleration": acceleration, "dropped_samples": dropped_samples, "version": "0.3.0 or earlier"}


def _rename_patterns(node: Any) -> None:
    """Give the patterns of lines their present names, in recipes, labels and sweeps."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            _rename_patterns(value)
        elif isinstance(value, str) and value in ("even lines", "regular lines"):
            node[key] = PATTERN_FLAGS[value.replace(" ", "-")]


def _upgrade_from_5(scan: Scan, tree: dict[str, Any]) -> Scan:
    """List the volumes among the results, and give each result the facts of its sampling."""
    _rename_patterns(tree)
    for run in _runs(tree):
        run["plan"]["mask_per_frame"] = False
        run["result"]["_facts"] |= _sampling_facts(run["plan"], unpack_sampling(run).acceleration)
    for volume in tree.pop("volumes"):
        plan, facts = volume["plan"], _sampling_facts(volume["plan"], volume.get("acceleration"))
        plan["mask_per_frame"], weight = volume["mask_per_frame"], plan["settings"]["weight"]
        if plan["mask_per_frame"] and plan["words"].get("drawing"):  # the other frames' paint was not saved
            volume.pop("mask", None)
        volume["facts"] |= facts
        volume |= {"notes": [], "warnings": [], "covariances": [], "seconds": np.nan}
        volume["accelerations"] = np.full(len(volume["iterations"]), facts["acceleration"], float)
        reads = METHODS[plan["method"]].reads if plan["method"] in METHODS else ()
        volume["weights"] = [weight] if weight is not None and "weight" in reads else []
        tree["results"].append({"kept": False, "shown": ["image"], "volume": volume})
    return scan.with_origin(defects=tuple(text for text in scan.warnings if text.startswith(_FOLDED)))


def upgrade(scan: Scan, tree: dict[str, Any]) -> Scan:
    """Change the tree, in place, from its own version to the present one, and return its scan."""
    if tree["version"] == 1:
        _upgrade_from_1(scan, tree)
    if tree["version"] <= 3:
        _upgrade_from_3(scan, tree)
    if tree["version"] <= 4:
        _upgrade_from_4(tree)
    return _upgrade_from_5(scan, tree) if tree["version"] <= 5 else scan
