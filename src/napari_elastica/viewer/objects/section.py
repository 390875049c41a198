"""Find objects or spots after a run, and again whenever their controls change."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels, Layer
from qtpy.QtCore import Qt

from napari_elastica.files.writers.table import write_csv
from napari_elastica.objects.finding import count_spots
from napari_elastica.objects.search import OBJECTS, SPOTS, Found, Search
from napari_elastica.storage.staging import staged
from napari_elastica.tasks import finds
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.export.writing import file_word, guard_open_layers
from napari_elastica.viewer.layers.names import short_name
from napari_elastica.viewer.objects.layers import Shown, labels_under, put
from napari_elastica.viewer.objects.panel import ObjectsPanel
from napari_elastica.viewer.objects.subject import Subject
from napari_elastica.viewer.opening import how_to_open
from napari_elastica.viewer.panels.pieces import set_choices, write
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.workers.lane import Lane, Ticket
from napari_elastica.viewer.workers.reports import LastRun

_MAX_LINES = 6


class Finder:
    """Searches the last runs' parts. Work under way is left to finish, or a drag would see none."""

    def __init__(self, context: Context) -> None:
        self._context, self.panel = context, (panel := ObjectsPanel())
        self.lane, self.updating = Lane(self._fail), Soon(context.owner, self._update)
        self._shown: dict[Layer, Shown] = {}
        self._latest: dict[tuple[Hashable, str], Layer] = {}
        """By the source's unique id and the kind."""
        self._due: set[Image] = set()
        self._refusal = ""
        for control in (panel.threshold, panel.diameter):
            control.changed.connect(self._changed)
            control.refused.connect(context.complain)
        panel.channel.changed.connect(self._changed)
        panel.within.changed.connect(self._count_spots)
        context.on_click(panel.save, self._ask_to_save)
        context.on_click(panel.show, self._show_table)
        context.runner.solved.connect(self._solved, priority=-1)  # once the runs are known
        context.form.loaded.connect(self._reset)
        context.follower.layer_removed.connect(self._forget)
        signals: list[Any] = [
            *(context.form.changed, context.input.changed, context.follower.layers_changed),
            *(
                context.edits.changed,
                context.runner.state_changed,
                context.follower.selection_changed,
            ),
        ]
        for signal in signals:
            signal.connect(self.updating.request)
        self._update()

    @property
    def search(self) -> Search | None:
        """What the controls ask for, if the task finds anything."""
        panel = self.panel
        diameter = panel.diameter.value if self._kind == OBJECTS else None
        return Search(panel.threshold.value, diameter, panel.channel.value) if self._kind else None

    def search_for_files(self) -> Search | None:
        """The same, with the channel's number in its file if it was opened as a layer."""
        search, composite = self.search, self._composite()
        layer = composite[self.panel.channel.value] if composite else self._context.input.shown
        place = None if layer is None else how_to_open(layer)
        if search and place and len(place) == 3 and (composite or place[2]):
            return replace(search, channel=place[2])
        return search

    def stop(self) -> None:
        """End the search under way."""
        self.lane.cancel()
        self._due.clear()

    def save_table(self, path: Path) -> None:
        """Write the table of the selected layers of objects or spots, or else of the sources'."""
        viewer, within, tables = self._context.viewer, self.panel.within.value, []
        for shown in self._chosen():
            table = shown.table()
            if shown.found.kind == SPOTS and within is not None:
                table["label"] = labels_under(viewer, shown, within)
            elif shown.layer is within and (spots := self._of_sources(SPOTS)):
                count_spots(table, labels_under(viewer, spots[0], within))
            table.insert(0, "image", shown.subject.name)
            tables.append(table)
        guard_open_layers(viewer).check(path)
        with staged(path, overwrite=True) as temporary:
            write_csv(temporary, tables, list(dict.fromkeys(c for table in tables for c in table)))
        self._context.actions.say(f"Saved {path.name}, with {sum(map(len, tables)):,} rows.")

    @property
    def _kind(self) -> str:
        return finds(self._context.form.chosen_task)

    def _runs(self) -> list[LastRun]:
        """The selected layers' runs that were made for this kind."""
        runs = (self._context.runs.get(layer) for layer in self._context.input.layers)
        kind = self._kind
        return [
            run for run in runs if run and kind and finds(run.solved.plan.settings.task) == kind
        ]

    def _of_sources(self, kind: str) -> list[Shown]:
        keys = ((source.unique_id, kind) for source in self._context.input.layers)
        return [self._shown[self._latest[key]] for key in keys if key in self._latest]

    def _chosen(self) -> list[Shown]:
        selection = self._context.viewer.layers.selection
        selected = [shown for layer, shown in self._shown.items() if layer in selection]
        return selected or self._of_sources(self._kind)

    def _solved(self, done: list[tuple[Source, Solved]]) -> None:
        if self._context.form.keep.value:
            ids = {source.layer.unique_id for source, _ in done}
            self._latest = {key: layer for key, layer in self._latest.items() if key[0] not in ids}
        self.lane.cancel()
        self._changed()

    def _changed(self) -> None:
        self._due = set(self._context.input.layers)
        self.updating.request()

    def _reset(self) -> None:
        """A threshold of objects means nothing for spots."""
        self.panel.threshold.value = self.panel.diameter.value = None
        self.panel.threshold.show_automatic(None)
        self._refusal = ""
        self.stop()
        self.updating.request()

    def _forget(self, layer: Layer) -> None:
        self._shown.pop(layer, None)
        self._latest = {key: other for key, other in self._latest.items() if other is not layer}
        self._context.input.found = list(self._shown)

    def _update(self) -> None:
        self._offer()
        context, search, runs = self._context, self.search, self._runs()
        if self._due and not self.lane.is_busy and not context.runner.is_solving:
            runs, self._due = [run for run in runs if run.source.layer in self._due], set()
            if runs and search:
                self._start(runs, search)
        write(self.panel.count, self._refusal or self._describe())
        self.panel.save.enabled = self.panel.show.enabled = bool(self._chosen())

    def _offer(self) -> None:
        """Show the controls that apply, and fill their lists."""
        panel, context, kind = self.panel, self._context, self._kind
        panel.form.setVisible(bool(kind))
        names = [short_name(context.viewer, layer) for layer in self._composite()]
        if not names and (source := context.input.source):
            names = [f"channel {number}" for number in range(source.layout.channels)]
        channels = [(name, number) for number, name in enumerate(names or [""])]
        set_choices(panel.channel, channels, panel.channel.value)
        layers = [
            (other.name, other) for other in context.viewer.layers if isinstance(other, Labels)
        ]
        set_choices(panel.within, [("nothing", None), *layers], panel.within.value)
        panel.form.show_row(panel.channel, len(names) > 1)
        panel.form.show_row(panel.diameter.row, kind == OBJECTS)
        panel.form.show_row(panel.within, kind == SPOTS and bool(layers))

    def _composite(self) -> list[Image]:
        """The selected layers, if they are the channels of one image."""
        sources = self._context.input.sources
        is_one = len({source.layout for source in sources}) == 1 < len(sources)
        is_plain = all(s.is_channel and s.layout.channels * s.layout.colours == 1 for s in sources)
        return [source.layer for source in sources] if is_one and is_plain else []

    def _start(self, runs: list[LastRun], search: Search) -> None:
        self._refusal, kind, composite = "", self._kind, list[LastRun]()
        is_alike = len({str(run.solved.index) for run in runs}) == 1
        if is_alike and [run.source.layer for run in runs] == self._composite():
            runs, composite = [runs[search.channel]], runs
        try:
            subjects = {
                run.source.layer: Subject.of(run, search.channel, composite) for run in runs
            }
        except (MemoryError, ValueError) as error:
            self._refusal = f"Nothing was counted: {error}."
            return

        def work(ticket: Ticket) -> list[Found]:
            return [
                search.run(s.frames, kind, s.pixel_size, ticket.check) for s in subjects.values()
            ]

        def show(results: list[Found]) -> None:
            for (source, subject), found in zip(subjects.items(), results, strict=True):
                if source in self._context.viewer.layers:
                    self._show(source, subject, found)
            if search.threshold is None:
                self.panel.threshold.start_at(results[0].threshold, results[0].background)
            if search.diameter is None and results[0].diameter:
                self.panel.diameter.show_automatic(results[0].diameter)
                self.panel.diameter.centre(results[0].diameter)
            self._count_spots()

        self.lane.start(work, show)

    def _show(self, source: Image, subject: Subject, found: Found) -> None:
        context, key = self._context, (source.unique_id, found.kind)
        old = self._shown.get(self._latest.get(key))
        old = None if old and old.is_edited(context.edits) else old
        name = f"{short_name(context.viewer, source)} {found.kind}"
        shown = put(context.viewer, subject, found, name, old)
        shown.remember(context.edits)
        self._shown[shown.layer], self._latest[key] = shown, shown.layer
        context.input.found = list(self._shown)
        if found.kind == OBJECTS and not old:  # spots are usually counted in these next
            self._offer()
            self.panel.within.value = shown.layer

    def _count_spots(self) -> None:
        """Give the spots their labels, and the objects their counts, in layers that are ours."""
        context, within = self._context, self.panel.within.value
        every = self._of_sources(SPOTS)
        for spots in every:
            table = spots.found.table
            if within is not None and len(table) == len(spots.layer.data):
                table = table.assign(label=labels_under(context.viewer, spots, within))
            spots.set_features(table, context.edits)
        if every and (objects := self._shown.get(within)) and not objects.is_edited(context.edits):
            table = objects.layer.features.copy()
            count_spots(table, labels_under(context.viewer, every[0], within))
            objects.set_features(table, context.edits)
        self.updating.request()

    def _describe(self) -> str:
        """A line for each layer."""
        context, lines, every = self._context, [], self._of_sources(self._kind)
        for shown in every:
            table, kind = shown.layer.features, shown.found.kind
            if shown.is_edited(context.edits):
                text = "The layer was edited, and is yours now. Save table measures it as it is."
            else:
                text = f"{len(table):,} {kind[:-1] if len(table) == 1 else kind}"
                if kind == SPOTS and "label" in table and self.panel.within.value is not None:
                    text += f", {(table['label'] > 0).sum():,} in {self.panel.within.value.name}"
                elif kind == OBJECTS and (cut := table["touches_border"].sum()):
                    text += f", {cut:,} of them at the border"
            lines.append(f"{shown.layer.name}: {text}" if len(every) > 1 else text)
        more = [f"… and {len(lines) - _MAX_LINES} more"] * (len(lines) > _MAX_LINES)
        return "\n".join(lines[:_MAX_LINES] + more) or "Counting…" * self.lane.is_busy

    def _ask_to_save(self) -> None:
        shown = self._chosen()[0]
        folder = shown.subject.file.parent if shown.subject.file else Path()
        offer = folder / f"{file_word(shown.subject.name)}_{shown.found.kind}.csv"
        self.panel.ask_to_save(offer, self.save_table)

    def _show_table(self) -> None:
        viewer: Any = self._context.viewer
        viewer.layers.selection.active = self._chosen()[0].layer
        if hasattr(viewer, "window"):
            dock = viewer.window.add_plugin_dock_widget("napari", "Features table widget")[0]
            if not dock.isFloating():  # below the widget it would have room for a few cells only
                dock.parent().addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            dock.show()

    def _fail(self, error: Exception) -> None:
        self.stop()
        self.updating.request()
        self._context.complain(error)
