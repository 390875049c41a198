"""The plot of the bleaching curves that were taken out."""

from collections.abc import Mapping

import numpy as np

from napari_elastica.pipeline.plan import Plan
from napari_elastica.viewer.panels.plots import ProfilePlot

_MOST_CURVES, _HEIGHT = 6, 56


class BleachingPlot(ProfilePlot):
    """A curve for each channel. It is hidden while there is none."""

    def show_plans(self, plans: Mapping[str, Plan]) -> None:
        """Plot the curves of these layers' plans, by the layers' names."""
        curves = {}
        for name, plan in plans.items():
            for channel, chosen in enumerate(plan.chosen):
                if plan.settings.bleach and chosen.bleach_gains:
                    words = [name] * (len(plans) > 1) + [f"c{channel}"] * (len(plan.chosen) > 1)
                    label = " ".join(words) or "Brightness before correction, %"
                    curves[label] = 100 * np.array(chosen.bleach_gains)
        last = max(map(len, curves.values()), default=1) - 1
        what = "brightness in %, " * (len(curves) > 1)
        self.show_curves(dict(list(curves.items())[:_MOST_CURVES]), f"{what}frames 0 to {last}")
        self.setVisible(bool(curves))

    def _strips(self) -> list[tuple[list[str], int]]:
        return [(list(self.curves), _HEIGHT)] if self.curves else []
