"""Additive processes for QuantLib."""

from .errors import AdditiveError
from .market.monitoring import monitoringTimes
from .market.process import AdditiveProcess
from .models.ats import ATS, PowerLawATS
from .models.base import AdditiveModel
from .models.levy import CGMY, NIG, Brownian, Kou, Merton, VarianceGamma
from .models.logistic import CPDA, SLA
from .models.sato import Sato

__version__ = "0.1.0"

__all__ = [
    "ATS",
    "CGMY",
    "CPDA",
    "NIG",
    "SLA",
    "AdditiveError",
    "AdditiveModel",
    "AdditiveProcess",
    "Brownian",
    "Kou",
    "Merton",
    "PowerLawATS",
    "Sato",
    "VarianceGamma",
    "monitoringTimes",
]
