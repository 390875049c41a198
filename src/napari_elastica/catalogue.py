"""The smooth models and the steps, each by the path of its class.

A new one takes a folder of its own and a line here. Nothing is imported until a plan is made.
"""

SMOOTH_MODELS = {
    "illumination": "napari_elastica.smooth.illumination.model:FittedIllumination",
    "cartoon": "napari_elastica.smooth.cartoon.model:Cartoon",
    "spots": "napari_elastica.smooth.spots.model:Spots",
    "haze": "napari_elastica.smooth.haze.model:OutOfFocus",
}
"""The first is the default. Each of the others is a preset too."""

STEPS = [
    "napari_elastica.steps.bleaching.step:EvenOutBleaching",
    "napari_elastica.steps.stripes.step:RemoveStripes",
    "napari_elastica.steps.time.step:UseNeighbouringFrames",
    "napari_elastica.steps.texture.step:FindTexture",
]
"""In the order in which they run."""
