"""The recipes for each kind of content.

``docs/method.md`` says how they were fitted, and on what.
"""

from dataclasses import replace

from napari_elastica.tuning.recipes import Kind, Recipe

# Flat shapes under soft light.
FLAT = Kind.of(
    Recipe(
        weakest_edge=1.8,
        roundness=1,
        shading_size=38,
        anchor=0.001,
        alpha_n=8.5,
        tau_start=0.26,
        tau=0.017,
        softness_start=0.12,
        softness=0.21,
        gamma_1=2.1,
        gamma_2=2e-06,
        friction=0.093,
        start_blur=1.9,
        start_share=0.77,
        ramp_num_iter=36,
    ),
    weakest_edge=1.5,
    tau_start=0.06,
    tau=0.0038,
)

# Detail everywhere, as in a photo.
DETAILED = Kind.of(
    Recipe(
        weakest_edge=1.6,
        roundness=1,
        shading_size=64,
        anchor=0.1,
        alpha_n=4.5,
        tau_start=0.25,
        tau=0.47,
        softness_start=1,
        softness=0.089,
        gamma_1=230,
        gamma_2=0.00045,
        friction=1,
        start_blur=0.4,
        start_share=1,
        ramp_num_iter=20,
        floor=0.012,
    ),
    weakest_edge=0.96,
    shading_size=56,
    alpha_n=0.37,
    tau_start=0.15,
    tau=0.065,
    softness=0.19,
    gamma_1=5.3,
    start_blur=1.1,
    start_share=0.72,
)

# Objects of one sign on an even ground.
OBJECTS = Kind.of(
    Recipe(
        weakest_edge=1.2,
        roundness=1,
        shading_size=58,
        anchor=0.23,
        alpha_n=4.2,
        tau_start=0.15,
        tau=0.2,
        softness_start=1,
        softness=0.47,
        gamma_1=34,
        gamma_2=0.001,
        friction=0.16,
        start_blur=0.7,
        start_share=0.16,
        ramp_num_iter=24,
        chroma_tau=1,
        chroma_gain=1,
        tolerance=0.03,
        radius=8,
    ),
    weakest_edge=0.66,
    alpha_n=1.1,
    tau_start=0.056,
    tau=0.0073,
    softness=0.37,
    start_blur=1.5,
    start_share=0.24,
)

# Bright objects with soft edges, in haze.
GLOWING = Kind.of(
    Recipe(
        weakest_edge=1.4,
        roundness=1,
        shading_size=60,
        anchor=0.26,
        alpha_n=2.5,
        tau_start=0.049,
        tau=0.15,
        softness_start=1,
        softness=0.13,
        gamma_1=15,
        gamma_2=0.0031,
        friction=0.12,
        start_blur=1.2,
        start_share=0.34,
        ramp_num_iter=24,
        chroma_tau=1,
        chroma_gain=1,
        tolerance=0.03,
        radius=8,
    ),
    weakest_edge=0.56,
    alpha_n=1.3,
    tau_start=0.0031,
    tau=0.018,
    softness=0.19,
    gamma_1=4,
    start_blur=1.6,
    start_share=0.081,
)

# Thin strokes on stained paper.
INK = Kind.of(
    Recipe(
        weakest_edge=1.3,
        roundness=1,
        shading_size=20,
        anchor=0.13,
        alpha_n=1,
        tau_start=1,
        tau=0.15,
        softness_start=1,
        softness=0.4,
        gamma_1=15,
        gamma_2=0.001,
        friction=0.33,
        start_blur=1,
        start_share=0.45,
        ramp_num_iter=20,
        floor=0.08,
        radius=4.5,
    ),
)


def _rival(quiet_edge: float, loud_edge: float, **settings: float) -> Kind:
    recipe = replace(DETAILED.quiet, shading_size=38, ramp_num_iter=64, tolerance=0.003, **settings)
    return Kind.of(replace(recipe, weakest_edge=quiet_edge), weakest_edge=loud_edge)


# The compared models, for detailed and for flat content.
RIVALS = {
    "cep": (_rival(0.26, 0.52, alpha_n=0.9), _rival(0.97, 0.85, alpha_n=1)),
    "hklm": (
        _rival(0.32, 0.5, alpha_n=6.4, softness=0.9),
        _rival(1.17, 1.25, alpha_n=6.2, softness=0.2),
    ),
}

# Factors on a kind's recipes for coupled colour channels.
_OBJECTS_IN_COLOUR = {
    "weakest_edge": 0.58,
    "tau": 2.2,
    "tau_start": 1.9,
    "gamma_1": 0.23,
    "chroma_tau": 0.14,
    "start_blur": 0.74,
    "chroma_gain": 2.1,
}
COLOUR: dict[Kind, dict[str, float]] = {
    FLAT: {
        "weakest_edge": 0.51,
        "tau": 3.3,
        "tau_start": 0.93,
        "gamma_1": 0.59,
        "chroma_tau": 0.26,
        "start_blur": 0.96,
        "chroma_gain": 1.3,
    },
    DETAILED: {
        "weakest_edge": 0.52,
        "tau": 1.9,
        "tau_start": 5.2,
        "alpha_n": 2.0,
        "softness": 1.1,
        "gamma_1": 0.082,
        "chroma_tau": 0.061,
        "start_blur": 1.5,
        "chroma_gain": 2.7,
        "roundness": 0.36,
    },
    OBJECTS: _OBJECTS_IN_COLOUR,
    GLOWING: _OBJECTS_IN_COLOUR,
    INK: _OBJECTS_IN_COLOUR,
    **{kind: {"weakest_edge": 0.75} for pair in RIVALS.values() for kind in pair},
}

# Factors on any recipe for volumes.
VOLUME = {"tau": 2.7, "gamma_1": 0.7, "start_blur": 0.84, "alpha_n": 0.7}
