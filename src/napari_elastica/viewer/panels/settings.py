"""The panels that make up the settings: plain controls, outputs and advanced ones."""

from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from psygnal import Signal

from napari_elastica.job.plan import SHARED, Plan, Settings
from napari_elastica.parameters import METHODS, PRESETS, SCHEDULES, WEIGHT_OF, Parameters
from napari_elastica.result import MAIN_PARTS, PARTS
from napari_elastica.tuning.schedules import paper_weights
from napari_elastica.viewer.panels.number_inputs import Control, Field
from napari_elastica.viewer.panels.pieces import Form, combo, explain, row
from napari_elastica.viewer.wording import (
    CONTROLS,
    PART_TIPS,
    PRESET_TIPS,
    middle_of,
    parts_of_preset,
)

_SHADINGS = {
    "auto": "automatic",
    "additive": "additive",
    "multiplicative": "multiplicative",
    SHARED: "shared by all planes",
}
_ADVANCED = {
    "polarity": "-1 for dark objects, 1 for bright ones. Larger favours bright objects.",
    "alpha_0": "The paper's α₀; overrules Weakest edge. Larger keeps fewer edges.",
    "alpha_curv": "The paper's α_curv; overrules Roundness. Larger gives rounder contours.",
    "alpha_w": "The paper's α_w; overrules Shading size. Larger makes smooth smoother.",
    "alpha_n": "The paper's α_n. Larger leaves more fine detail in structure.",
    "max_num_iter": "Larger lets the solver run longer.",
    "tolerance": "The change at which the solver stops. Larger stops sooner.",
    "tau": "The time step τ. Larger smooths less between edges.",
    "gamma_1": "The paper's γ₁. Larger makes edges slower to turn.",
    "gamma_2": "The paper's γ₂. Larger makes smooth slower to move.",
    "gamma_3": "The paper's γ₃. Larger makes the oscillating term slower to move.",
    "ramp_num_iter": "Iterations from the starting values to the final. Larger is gentler.",
    "tau_start": "τ at the start. Larger starts with less smoothing.",
    "softness": "Larger shrinks weak edges instead of keeping or dropping them whole.",
    "softness_start": "Softness at the start. Larger starts more like total variation.",
    "inertia": "Larger moves faster, and may overshoot.",
    "anchor": "Larger pulls structure closer to its mean during the iterations.",
    "draft_size": "The shading size of the iterations alone. Larger makes their smooth stiffer.",
    "edge_blur": "Larger softens edges more.",
    "restore_size": "The blur through which the residual returns. Larger returns less; 0, none.",
    "texture_gain": "Larger counts a pattern more as noise.",
    "faintest_texture": "Against the noise. Larger keeps less faint texture in denoised.",
    "outlier_limit": "Larger keeps fainter hot pixels in structure; 0 keeps all.",
    "start_blur": "The first guess's blur in pixels. Larger starts with fewer, smoother edges.",
    "start_share": "Larger starts with more of the image in structure.",
    "chroma_tau": "τ for colour against τ for brightness. Larger smooths colour less.",
    "chroma_gain": "Larger makes colour differences count more towards an edge.",
    "mirrors": "Mirror images to average, 1 to 4. Larger is slightly cleaner, and slower.",
    "stroke_width": "Dark lines up to this many pixels are ink. Larger takes wider lines for it.",
    "noise_floor": "Counts as further noise. Larger moves more texture out of structure.",
}


class SettingsPanels:
    """Three forms that read and write one ``Settings``."""

    changed = Signal()
    refused = Signal(object)
    favoured = Signal(str)
    """The part to show, now that the preset has changed."""

    def __init__(self, under_shading: Form) -> None:
        self.plain, self.outputs, self.advanced = Form(), Form(), Form()
        self.preset = combo(
            [("automatic", None), *((name, name) for name in PRESETS)],
            "The kind of image. Every preset is still adapted to the image.",
        )
        self.shading = combo(
            [(label, name) for name, label in _SHADINGS.items()],
            "Haze is additive. Vignetting and shadows are multiplicative. The tiles of a mosaic "
            "and the wells of a plate share one shading.",
        )
        self.method = combo(
            METHODS, "The paper's model, its ablations, or a model it is compared with."
        )
        self.schedule = combo(
            SCHEDULES, "'paper' runs the published constants for 1000 iterations."
        )
        self.controls = {
            name: Control(name, c.tooltip, c.doublings) for name, c in CONTROLS.items()
        }
        self.fields: dict[str, Field] = {name: Field(name, tip) for name, tip in _ADVANCED.items()}
        self.parts = {
            name: CheckBox(text=name, value=name in MAIN_PARTS, tooltip=PART_TIPS[name])
            for name in PARTS
        }
        self.keep = CheckBox(
            text="Keep the last result",
            tooltip="Add new layers beside the last ones, instead of replacing them.",
        )
        self.reset = PushButton(text="Reset all to automatic", tooltip="Forget every setting.")
        # A settings file may set what has no field here.
        self._unshown = Parameters()
        self._ticked_for_preset: str | None = None
        explain(self.preset, PRESET_TIPS)

        self.plain.add("Preset", self.preset)
        self.plain.add("Shading", self.shading)
        self.plain.add(None, under_shading)
        for name, control in self.controls.items():
            self.plain.add(CONTROLS[name].label, control.row)
        boxes = list(self.parts.values())
        half = (len(boxes) + 1) // 2
        for first in range(half):
            self.outputs.add(None, row(*boxes[first::half]))
        self.outputs.add(None, self.keep)
        self.advanced.add("method", self.method)
        self.advanced.add("schedule", self.schedule)
        for name, one in self.fields.items():
            self.advanced.add(name, one.text)
        self.advanced.add(None, self.reset)

        self.fields |= self.controls
        self.preset.changed.connect(self._serve_preset)
        for box in (self.preset, self.shading, self.method, self.schedule):
            box.changed.connect(self._announce)
        for one in self.fields.values():
            one.changed.connect(self._announce)
            one.refused.connect(self.refused)
        self.reset.clicked.connect(lambda: self.load(Settings(shading="auto")))

    @property
    def ticked(self) -> tuple[str, ...]:
        """The parts that are ticked."""
        return tuple(name for name, box in self.parts.items() if box.value)

    @property
    def favourite(self) -> str:
        """Of the ticked parts, the one that serves the preset best."""
        served = parts_of_preset(self.preset.value)
        return next((name for name in (*served, *self.ticked) if name in self.ticked), served[0])

    def settings(self, **more: Any) -> Settings:
        """What is set now. Raises if no part is ticked and none is given."""
        values: dict[str, Any] = {name: one.value for name, one in self.fields.items()}
        parameters = replace(self._unshown, schedule=self.schedule.value, **values)
        more = {"parts": self.ticked, **more}
        if not more["parts"]:
            raise ValueError("tick at least one part under Outputs")
        return Settings(
            parameters, self.preset.value, self.method.value, self.shading.value, **more
        )

    def load(self, settings: Settings) -> None:
        """Show these settings."""
        with self.changed.blocked():
            self._unshown = settings.parameters
            self.preset.value, self.method.value = settings.preset, settings.method
            self.shading.value, self.schedule.value = settings.shading, settings.parameters.schedule
            for name, one in self.fields.items():
                one.value = getattr(settings.parameters, name)
            for name, box in self.parts.items():
                box.value = name in settings.parts
            self._ticked_for_preset = None
            self.favoured.emit(self.favourite)
        self._announce()

    def show_automatic(self, plan: Plan | None) -> None:
        """Show what a plan of one channel has chosen for all that is left open."""
        values = plan.parameters.changes() | paper_weights(plan.parameters) if plan else {}
        for name, one in self.fields.items():
            if one.value is None:
                one.show_automatic(values.get(name))
        for name, control in self.controls.items():
            if plan and control.value is None:
                control.centre(middle_of(name, plan))
        found = f": {plan.shading}" if plan and plan.settings.shading == "auto" else ""
        self.shading.native.setItemText(0, f"automatic{found}")

    def _serve_preset(self) -> None:
        """Tick the part that the preset is for, in place of one that was ticked for the last."""
        part, last = parts_of_preset(self.preset.value)[0], self._ticked_for_preset
        self._ticked_for_preset = part if part == last or part not in self.ticked else None
        self.parts[part].value = True
        self.favoured.emit(part)
        if last not in (None, part):
            self.parts[str(last)].value = False

    def _announce(self) -> None:
        for control, weight in WEIGHT_OF.items():
            self.controls[control].row.enabled = self.fields[weight].value is None
        self.changed.emit()
