"""Options that several subcommands have."""

import argparse
from collections.abc import Callable
from typing import TypeVar

Item = TypeVar("Item")
Group = argparse._ActionsContainer  # a parser, or a group of its options


def listed(convert: Callable[[str], Item], example: str) -> Callable[[str], Item | list[Item]]:
    """A parser of one value, or of several with commas between."""

    def parse(text: str) -> Item | list[Item]:
        try:
            items = [convert(part) for part in text.split(",")]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not like {example}") from None
        return items if len(items) > 1 else items[0]

    return parse


def deviation(text: str) -> float:
    if not 0 <= (value := float(text)) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text.strip()} must be finite and at least 0")
    return value


def _channel_axis(text: str) -> int | tuple[int, ...] | str | None:
    try:
        if "," in text:
            return tuple(map(int, text.split(",")))
        return {"auto": "auto", "none": None}[text.lower()] if text.isalpha() else int(text)
    except (KeyError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not an axis number, none or auto") from None


def add_inputs(parser: argparse.ArgumentParser, combining: bool = False) -> Group:
    """The inputs, and how to read them."""
    parser.add_argument("inputs", nargs="+", metavar="IN", help="a file, a folder or a pattern")
    group = parser.add_argument_group("reading")
    add = group.add_argument
    if not combining:
        add(
            "--axes",
            type=listed(int, "0 or 1,2"),
            metavar="A,B",
            help="the one to three axes to filter; the rest are a batch (default: from the file)",
        )
        add(
            "--column",
            action="append",
            default=[],
            metavar="NAME",
            help="a column of a table, by heading or by number from 1; may be repeated "
            "(default: all but times and indices)",
        )
    add(
        "--channel-axis",
        type=_channel_axis,
        default="auto",
        metavar="A",
        help="the axis or axes of channels, or none (default: from the file, else from the shape)",
    )
    add(
        "--dataset",
        metavar="PATH",
        help="the array to take from a container, such as HDF5, FITS, DM4 or LIF; may be a "
        "pattern (default: the file's own choice)",
    )
    add(
        "--missing",
        type=float,
        metavar="VALUE",
        help="a value that marks gaps, such as -999 (default: the file's no-data value)",
    )
    return group


def add_effort(group: Group) -> None:
    group.add_argument(
        "--effort",
        choices=("fast", "standard", "best"),
        default="standard",
        help="how much time to spend for quality (default: standard)",
    )


def add_overwrite(group: Group) -> None:
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
