"""What was inferred about a data file."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alphabeta.data.dataset import Dataset


def inferred(data: "Dataset", classes: Any) -> dict[str, Any]:
    origin = data.origin
    shape = data.shape
    notes = list(origin.notes)
    if not origin.labelled:
        notes.append("no labels")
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
        "notes": notes,
    }


def data_facts(found: dict[str, Any], storage: str = "") -> list[tuple[str, str]]:
    size = "{samples:,} samples, {features:,} features, {nonzeros:,} non-zeros".format(**found)
    if storage:
        size += f", stored {storage}"
    lines = [("data", size)]
    if found["format"] not in ("synthetic", "arrays"):
        lines.append(("read as", _how_read(found)))
    if found["classes"]:
        negative, positive = found["classes"]
        lines.append(("classes", f"{_class_name(positive)} is positive, {_class_name(negative)} negative"))
    return lines


def _how_read(found: dict[str, Any]) -> str:
    parts = [found["format"], *found["notes"]]
    if found["index_base"] is not None:
        parts.append(f"indices from {found['index_base']}")
    if found["label_column"]:
        labels = f"labels in column {found['label_column']}"
        if found["label_name"]:
            labels += f", {found['label_name']!r}"
        parts.append(labels)
    return "; ".join(parts)


def _class_name(label: str | float) -> str:
    return repr(label) if isinstance(label, str) else f"{label:g}"
