"""The matched filter, with the other users counted as noise."""

from .model import Model, Steps


def mf(model: Model) -> Steps:
    x, v = model.start()
    z = x + model.residual(x) / model.energy
    yield z, model.interference(v), z
