"""Bring the JSON tree of an older file up to the current version, one version at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

VERSION = 2

Tree = dict[str, Any]  # {"objects": [[tag, fields], ...], "root": value}
# Given an object's tag and fields, and a way to list new objects: the value that stands for it.
Rewrite = Callable[[str, dict[str, Any], Callable[[str, dict[str, Any]], Any]], Any]


def migrated(tree: Tree, version: int) -> Tree:
    for older in range(version, VERSION):
        tree = _rewritten(tree, MIGRATIONS[older])
    return tree


def _rewritten(tree: Tree, rewrite: Rewrite) -> Tree:
    objects: list[Any] = []
    replacements: list[Any] = []

    def add(tag: str, content: dict[str, Any]) -> Any:
        objects.append([tag, content])
        return {"object": len(objects) - 1}

    def relinked(node: Any) -> Any:
        if isinstance(node, list):
            return [relinked(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "dict" in node:
            return {"dict": {key: relinked(item) for key, item in node["dict"].items()}}
        return replacements[node["object"]] if "object" in node else node

    for tag, content in tree["objects"]:
        content = {name: relinked(node) for name, node in content.items()}
        replacements.append(rewrite(tag, content, add))
    return {"objects": objects, "root": relinked(tree["root"])}


def _from_version_1(
    tag: str, content: dict[str, Any], add: Callable[[str, dict[str, Any]], Any]
) -> Any:
    """Version 1 has no kernels, and a class for each kind of plan with the search's state in it."""
    if tag in ("Sources", "Segments"):
        kernel = add("FreeSpace", {"kappa": content["kappa"], "real": content["real"]})
        if content["mirrors"]:
            kernel = add("Mirrored", {"inner": kernel, "mirrors": content["mirrors"]})
        return add(tag, content | {"kernel": kernel})
    if tag in ("Survey", "PatchStyle"):
        return {"dict": content}
    kinds = {"PatchPlan": "patches", "SourcePlan": "sources", "PacketPlan": "packet"}
    if tag in kinds:
        inventory = content["survey"]["dict"]
        _, _, (dim, _) = inventory["marks"]["array"]
        plan = {
            "kind": kinds[tag],
            "dim": dim,
            "tol": inventory["tol"],
            "values": {"dict": content},
        }
        return add("Plan", plan)
    return add(tag, content)


MIGRATIONS: dict[int, Rewrite] = {1: _from_version_1}
