"""Sweeps, other methods, and scores against a reference."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from napari.layers import Image, Layer

from napari_elastica.files.formats import one_line
from napari_elastica.job.settings import Settings
from napari_elastica.numbers import plain
from napari_elastica.parameters import WEIGHT_OF
from napari_elastica.pipeline.plan import Plan
from napari_elastica.viewer.comparison.scores import reference_data
from napari_elastica.viewer.comparison.stacks import Variant, show_stacks, step_of, sweep_settings
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks, results
from napari_elastica.viewer.panels.compare import ComparePanel
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.sections.display import Display
from napari_elastica.viewer.wording import CONTROLS
from napari_elastica.viewer.workers.lane import Lane

_METHOD = "method"


class _Stack(NamedTuple):
    layer: Image
    varied: str
    settings: list[Settings]


class Variants:
    """Makes stacks, and takes a setting from one."""

    def __init__(self, context: Context, panel: ComparePanel, display: Display) -> None:
        self._context, self._panel, self._display = context, panel, display
        self.scorer = Lane(lambda error: panel.show_scores(one_line(error)))
        self._stack: _Stack | None = None
        context.on_click(panel.sweep, self._sweep)
        context.on_click(panel.compare, self._compare_methods)
        context.on_click(panel.use, self._use)
        panel.reference.changed.connect(self.score)
        context.follower.view_settled.connect(self.score)
        context.input.changed.connect(self.score)
        context.follower.layers_changed.connect(panel.list_layers)
        context.follower.layer_removed.connect(self._layer_removed)

    def score(self) -> None:
        """Bring the scores and the convergence plot of the source's last run up to date."""
        panel, source = self._panel, self._context.input.source
        last = self._context.runs.get(source.layer) if source else None
        reference = panel.reference.value
        panel.plot.show_changes(last.solved.changes if last else [])
        if last is None or reference is None:
            self.scorer.cancel()
            panel.show_scores("" if reference is None else "Run to get PSNR and SSIM.")
        else:
            index = last.shown_index(self._context.viewer)
            self.scorer.start(lambda _: last.score(reference, index), panel.show_scores)

    def _sweep(self) -> None:
        name = self._panel.control.value
        self._start(name, partial(sweep_settings, name))

    def _compare_methods(self) -> None:
        names = self._panel.ticked_methods()
        self._start(_METHOD, lambda plan: {m: replace(plan.settings, method=m) for m in names})

    def _start(self, varied: str, vary: Callable[[Plan], dict[str, Settings]]) -> None:
        context, panel, part = self._context, self._panel, self._context.actions.last_part
        if not (sources := context.leading()):
            return

        def show(stacks: dict[Source, list[Variant]]) -> None:
            context.actions.preview.value = False
            self._display.leave_grid()
            context.actions.part.value = part
            axis = CONTROLS[varied].label if varied in CONTROLS else varied
            layer, variants = show_stacks(context.viewer, stacks, part, axis), stacks[sources[0]]
            self._stack = _Stack(layer, varied, [v.solved.plan.settings for v in variants])
            panel.show_table([variant.label for variant in variants])
            context.actions.say("Move the new slider under the canvas to compare.", [layer])

        reference = panel.reference.value
        truth = None if reference is None else reference_data(reference, sources[0])
        context.actions.preview.value = False
        context.runner.compare(sources, context.settings(parts=(part,)), vary, truth, show)

    def _use(self) -> None:
        if self._stack is None:
            return
        context, (layer, varied, settings) = self._context, self._stack
        chosen = settings[step_of(context.viewer, layer)]
        results.remove_layers(context.viewer, None, marks.STACK)
        if varied == _METHOD:
            context.form.method.value = chosen.method
            context.actions.say(f"The method is now {chosen.method}.")
        else:
            value = context.form.controls[varied].value = getattr(chosen.parameters, varied)
            if varied in WEIGHT_OF:
                context.form.fields[WEIGHT_OF[varied]].value = None
            context.actions.say(f"{CONTROLS[varied].label} is now {plain(value)}.")
        context.actions.preview.value = True

    def _layer_removed(self, layer: Layer) -> None:
        if self._stack and self._stack.layer is layer:
            self._stack = None
            self._panel.show_table([])
