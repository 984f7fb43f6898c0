"""The outputs of files that are the frames of one item: one stack, or a file for each."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastrecov.files import atomic, formats
from fastrecov.files.disk_array import allocate
from fastrecov.files.document import Document, Options, output_dtype
from fastrecov.files.frames import stacked
from fastrecov.files.stored import boxes

Rewriting = Iterator[tuple[Document, list[Any]]]


@contextmanager
def into_stack(
    frames: Sequence[Path], target: Path, format: formats.Format, options: Options, overwrite: bool
) -> Rewriting:
    with (
        stacked(frames, options) as document,
        formats.create(target, format, document, options, overwrite) as results,
    ):
        yield document, results


@contextmanager
def into_frames(
    frames: Sequence[Path], targets: Sequence[Path], options: Options, overwrite: bool
) -> Rewriting:
    """Each output is made from its own input, and keeps that one's header.

    Without `overwrite`, outputs that exist are left, so that a run that was killed can go on.
    """
    with stacked(frames, options) as document, ExitStack() as scratch:
        layer = document.layers[0]
        dtype = output_dtype(layer, options).name
        result = allocate(layer.data.shape, dtype, options.scratch, scratch)
        yield document, [result]
        for number, (source, target) in enumerate(zip(frames, targets, strict=True)):
            if target.exists() and not overwrite:
                continue
            atomic.check_free(target, overwrite)
            format, own = formats.output_format(source, target), replace(options, axes=None)
            with formats.rewrite(source, target, format, own, overwrite) as (frame, outputs):
                frame.losses += document.losses  # so that an input is not replaced at a loss
                for part, output in zip(frame.layers, outputs, strict=True):
                    for box in boxes(output):
                        output[box] = part.data[box] if part.is_preview else result[(number, *box)]
            document.warnings += frame.warnings
