"""What an RGB-IR model needs in order to serve every light."""

from l3.models.base import Model
from l3.simulation import load_camera
from l3.training.data.simulated import Simulated
from l3.training.trainer import train
from l3.util.notes import note

_LEFT_OUT = "version", "examples", "start", "loss", "devices", "nodes"  # of the first training's recipe


def with_all_channels(model: Model, progress: bool) -> Model:
    """The model, or one of its camera and size that gives infrared apart from the colours.

    A learned matrix lets some infrared through, to hold the noise down. That is harmless in its own light,
    but three outputs cannot be rid of it in another. A matrix from a chart removes it in full.
    """
    if "IR" not in model.input.cfa.channels or not model.output.is_colorimetric:
        return model
    recipe = model.recipe.get("examples", {})
    if "camera" not in recipe:
        note(
            "the model gives no infrared plane. Train it with --target camera for that, and for truer colours"
        )
        return model
    note("the model's colours suit one light, so it is trained again with --target camera")
    examples = Simulated(
        load_camera(recipe["camera"]),
        luminances_cd_m2=recipe["luminance_cd_m2"],
        gains=recipe["gains"],
        target="camera",
        progress=progress,
    )
    settings = {name: own for name, own in model.recipe.items() if name not in _LEFT_OUT}
    return train(examples, progress=progress, **settings)
