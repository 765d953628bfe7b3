"""BER prediction, user planning and multiplication counts."""

from .complexity import COUNTED, multiplications
from .prediction import PREDICTED, max_users, predict_ber, predict_variance

__all__ = ["COUNTED", "PREDICTED", "max_users", "multiplications", "predict_ber", "predict_variance"]
