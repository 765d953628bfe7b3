"""Every detector by name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..plugins.user_functions import Function, UserFunction, is_user_function
from ..support import checks
from . import custom
from .baselines import model
from .baselines.amp import amp
from .baselines.d_ep import d_ep
from .baselines.ep_nsa import ep_nsa
from .baselines.epa import epa
from .baselines.mf import mf
from .baselines.ml import ml
from .baselines.mmse_sic import mmse_sic
from .baselines.oamp import oamp
from .baselines.pic_dsc import pic_dsc
from .baselines.zf import zf
from .kernels import batch
from .problem import Detection, Problem, Settings


class Entry(NamedTuple):
    run: Callable[[Problem, Settings], Detection]
    damping: float = 0.0  #: the weight of the previous iterate

    @property
    def compiled(self) -> bool:
        """Whether it is a tuned kernel and not a NumPy baseline."""
        return getattr(self.run, "func", None) is batch.run


# The paper's damping values do not say which iterate they weigh. Each is read the way that gives fewer errors, so
# its 0.7 for OAMP and D-EP is the weight of the new one.
DETECTORS = {
    "auto": Entry(partial(batch.run, batch.SCREEN), 0.9),
    "b-pic-dsc": Entry(partial(batch.run, batch.BPIC)),
    "ib-pic-dsc": Entry(partial(batch.run, batch.IMPROVED)),
    "mmse": Entry(partial(batch.run, batch.MMSE)),
    "ep": Entry(partial(batch.run, batch.EP), 0.9),
    "mf": Entry(partial(model.run, mf)),
    "zf": Entry(partial(model.run, zf)),
    "pic-dsc": Entry(partial(model.run, pic_dsc)),
    "mmse-sic": Entry(partial(model.run, mmse_sic)),
    "amp": Entry(partial(model.run, amp), 0.2),
    "oamp": Entry(partial(model.run, oamp), 0.3),
    "d-ep": Entry(partial(model.run, d_ep), 0.3),
    "ep-nsa": Entry(partial(model.run, ep_nsa), 0.5),
    "epa": Entry(partial(model.run, epa), 0.5),
    "ml": Entry(partial(model.run, ml)),
}


def look_up(name: str, detector: str | Function) -> tuple[str, Entry]:
    """The name and the entry of one of `DETECTORS`, or of a user's own function. `name` is the argument's."""
    is_ours = isinstance(detector, str) and detector in DETECTORS
    if is_user_function(detector) and not is_ours:
        function = UserFunction.of("detector", detector)
        return function.name, Entry(partial(custom.run, function))
    known = checks.choice(name, detector, DETECTORS)
    return known, DETECTORS[known]
