"""What was inferred about a data file."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alphabeta.data.dataset import Dataset


def inferred(data: "Dataset", classes: Any) -> dict[str, Any]:
    origin, shape = data.origin, data.shape
    return {
        "format": origin.format,
        "samples": shape.samples,
        "features": shape.features,
        "nonzeros": shape.nonzeros,
        "index_base": origin.index_base,
        "label_column": origin.label_column,
        "label_name": origin.label_name or None,
        "classes": None if classes is None else classes.tolist(),
        "warnings": list(origin.doubts),
        "notes": [*origin.notes, *["no labels"] * (not origin.labelled)],
    }


def data_facts(found: dict[str, Any], storage: str = "") -> list[tuple[str, str]]:
    size = "{samples:,} samples, {features:,} features, {nonzeros:,} non-zeros".format(**found)
    parts = [found["format"], *found["notes"]]
    if found["index_base"] is not None:
        parts.append(f"indices from {found['index_base']}")
    if found["label_column"]:
        parts.append(
            f"labels in column {found['label_column']}" + f", {found['label_name']!r}" * bool(found["label_name"])
        )
    lines = [("data", size + f", stored {storage}" * bool(storage))]
    lines += [("read as", "; ".join(parts))] * (found["format"] not in ("synthetic", "arrays"))
    if found["classes"]:
        negative, positive = (repr(one) if isinstance(one, str) else f"{one:g}" for one in found["classes"])
        lines.append(("classes", f"{positive} is positive, {negative} negative"))
    return lines
