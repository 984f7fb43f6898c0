"""The copies that a group may keep of its members' metadata, which xarray reads in their place."""

import json
from pathlib import Path
from typing import Any

from fastrecov.files.atomic import draft
from fastrecov.files.folders import is_store, stores_in

_OF_FORMAT_2 = (".zarray", ".zgroup", ".zattrs")


def _entries(member: Path, group: Path, file: Path) -> dict[str, Any]:
    """What `file`, in `group`, should say of `member` and of all within that."""
    found = {}
    for folder in stores_in(member):
        name = folder.relative_to(group).as_posix()
        own = (
            {f"{name}/{one}": one for one in _OF_FORMAT_2}
            if file.name == ".zmetadata"
            else {name: "zarr.json"}
        )
        for key, one in own.items():
            if (folder / one).is_file():
                found[key] = json.loads((folder / one).read_bytes())
                if found[key].get("node_type") == "group" and one == "zarr.json":
                    found[key].pop("consolidated_metadata", None)
    return found


def _tell(group: Path, members: list[Path]) -> None:
    for file in filter(Path.is_file, (group / "zarr.json", group / ".zmetadata")):
        content = json.loads(file.read_bytes())
        holder = content if file.name == ".zmetadata" else content.get("consolidated_metadata")
        if not holder:
            continue
        copies = dict(holder["metadata"])
        for member in members:
            own, name = _entries(member, group, file), member.relative_to(group).as_posix()
            copies = {
                k: v for k, v in copies.items() if k in own or not f"{k}/".startswith(f"{name}/")
            } | own
        if json.dumps(copies, sort_keys=True) != json.dumps(holder["metadata"], sort_keys=True):
            holder["metadata"] = copies
            with draft(file, overwrite=True) as partial:
                partial.write_text(json.dumps(content, indent=2))


def tell_groups_above(*members: Path) -> None:
    """Bring the copies of these stores' metadata up to date, wherever they are kept."""
    groups: dict[Path, list[Path]] = {}
    for member in map(Path.resolve, members):
        for group in member.parents:
            if not is_store(group):
                break
            groups.setdefault(group, []).append(member)
    for group, own in groups.items():
        _tell(group, own)
