"""The dock widget."""

import html
import threading
from typing import Any

from napari.layers import Image
from napari.qt.threading import create_worker
from qtpy.QtCore import QCoreApplication, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QProgressBar,
    QPushButton,
    QTextBrowser,
    QWidget,
)

from fastrecov.napari.job import Job, Outcome, visible_box

_STEPS = 1000  # of the bar, whose numbers have only 32 bits


class _CancelledError(Exception):
    pass


class DenoiseWidget(QWidget):
    """napari passes the viewer to an argument of this name."""

    _advanced = Signal(int)  # from the worker's thread

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer, self._worker, self._cancelled = napari_viewer, None, threading.Event()
        self._images: list[Any] = []
        self._previews: list[Any] = []
        self._is_preview = False
        self.layer, self.effort = QComboBox(), QComboBox()
        self.layer.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self.effort.addItems(["fast", "standard", "best"])
        self.effort.setCurrentText("standard")
        self.preview, self.whole, self.cancel = map(QPushButton, ["Preview", "Denoise", "Cancel"])
        self.preview.setToolTip("Denoise only the region that is visible")
        self.whole.setToolTip("Denoise the whole layer, into new layers")
        self.progress, self.report = QProgressBar(), QTextBrowser()
        self.report.setPlaceholderText("The noise, and how the axes were used, will appear here.")
        self.report.setMinimumHeight(260)

        buttons, form = QHBoxLayout(), QFormLayout(self)
        for button in (self.preview, self.whole, self.cancel):
            buttons.addWidget(button)
        form.addRow("Layer", self.layer)
        form.addRow("Effort", self.effort)
        for row in (buttons, self.progress, self.report):
            form.addRow(row)
        self.setMinimumWidth(280)

        self.preview.clicked.connect(lambda: self._start(is_preview=True))
        self.whole.clicked.connect(lambda: self._start(is_preview=False))
        self._advanced.connect(self._advance)
        stop = self._cancelled.set  # it must not hold on to a widget that is being destroyed
        quitting = QCoreApplication.instance().aboutToQuit
        for ending in (self.cancel.clicked, self.destroyed, quitting):
            ending.connect(lambda *_: stop())
        for event in ("inserted", "removed", "renamed"):
            getattr(napari_viewer.layers.events, event).connect(self._list_layers)
        self._list_layers()
        if (active := napari_viewer.layers.selection.active) in self._images:
            self.layer.setCurrentIndex(self._images.index(active))

    def _list_layers(self, _: object = None) -> None:
        chosen = self._images[self.layer.currentIndex()] if self._images else None
        self._images = [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Image) and not layer.metadata.get("fastrecov preview")
        ]
        self.layer.clear()
        self.layer.addItems([layer.name for layer in self._images])
        if chosen in self._images:
            self.layer.setCurrentIndex(self._images.index(chosen))
        self._enable()

    def _enable(self) -> None:
        is_running = self._worker is not None
        for control in (self.layer, self.effort, self.preview, self.whole):
            control.setEnabled(bool(self._images) and not is_running)
        self.cancel.setEnabled(is_running)
        self.progress.setVisible(is_running)

    def _start(self, is_preview: bool) -> None:
        layer = self._images[self.layer.currentIndex()]
        try:
            box = visible_box(layer, self._viewer) if is_preview else None
        except ValueError as error:
            self._fail(error)
            return
        job = Job(layer, self.effort.currentText(), box)
        self._cancelled.clear()
        self._is_preview = is_preview
        self.progress.setRange(0, 0)  # busy, until there is progress to show
        self.report.setPlainText("Working. The first run after installing may have to compile.")
        handlers = {"returned": self._show, "errored": self._fail, "finished": self._finish}
        self._worker = create_worker(job.run, self._on_progress, _connect=handlers)
        self._enable()

    def _on_progress(self, done: int, total: int) -> None:
        if self._cancelled.is_set():
            raise _CancelledError
        if done:
            self._advanced.emit(_STEPS * done // total)

    def _advance(self, steps: int) -> None:
        self.progress.setRange(0, _STEPS)
        self.progress.setValue(steps)

    def _show(self, outcome: Outcome) -> None:
        if self._cancelled.is_set():  # after the last report of progress
            self._fail(_CancelledError())
            return
        for old in self._previews:
            if old in self._viewer.layers:
                self._viewer.layers.remove(old)
        mark = {"fastrecov preview": self._is_preview}
        added = [
            self._viewer.add_image(data, metadata=dict(mark), **options)
            for data, options in outcome.layers
        ]
        self._previews = added if self._is_preview else []
        self._say([*outcome.summary, *(("⚠ Warning", text) for text in outcome.warnings)])

    def _fail(self, error: Exception) -> None:
        if isinstance(error, _CancelledError):
            self.report.setPlainText("Cancelled.")
        else:
            self._say([("Failed", str(error) or type(error).__name__)])

    def _finish(self) -> None:
        self._worker = None
        self._enable()

    def _say(self, lines: list[tuple[str, str]]) -> None:
        self.report.setHtml("".join(f"<p><b>{a}</b><br>{html.escape(b)}</p>" for a, b in lines))
