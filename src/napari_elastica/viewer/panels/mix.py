"""The three sliders that put a picture together again."""

from dataclasses import asdict

from magicgui.widgets import Label, Slider
from psygnal import Signal

from napari_elastica.mixing import Mix
from napari_elastica.numbers import plain
from napari_elastica.viewer.panels.pieces import Form, row

_STEPS, _MOST = 20, 2
_TIPS = {
    "smooth": "0 evens the shading out. Larger than 1 deepens it.",
    "texture": "Less than 1 softens skin. Larger brings out grain.",
    "noise": "0 drops the noise. Larger puts more of it back.",
}


class MixPanel:
    """A slider for each amount. With all at 1, the mix is the image."""

    moved = Signal()
    """The user moved a slider."""

    def __init__(self) -> None:
        self.form = Form(aligned=True)
        self.sliders = {
            name: Slider(min=0, max=_MOST * _STEPS, readout=False, tooltip=tip)
            for name, tip in _TIPS.items()
        }
        self._numbers = {name: Label() for name in _TIPS}
        for name, slider in self.sliders.items():
            self._numbers[name].native.setFixedWidth(36)
            both = row(slider, self._numbers[name])
            both.tooltip = slider.tooltip
            self.form.add(name, both)
            slider.changed.connect(self._read)
        self.value = Mix()

    @property
    def value(self) -> Mix:
        """The amounts. Those from a settings file may lie between the steps, or beyond them."""
        return self._value

    @value.setter
    def value(self, mix: Mix) -> None:
        self._value = mix
        for name, amount in asdict(mix).items():
            with self.sliders[name].changed.blocked():
                self.sliders[name].value = _step(amount)
            self._numbers[name].value = plain(amount)

    def _read(self) -> None:
        amounts = asdict(self._value)
        for name, slider in self.sliders.items():
            if slider.value != _step(amounts[name]):
                amounts[name] = slider.value / _STEPS
        self.value = Mix(**amounts)
        self.moved.emit()


def _step(amount: float) -> int:
    return round(min(amount, _MOST) * _STEPS)
