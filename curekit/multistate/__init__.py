"""The multistate cure model: recurrence, death and cure in one fit."""

from ._chains import Chain, Copies
from ._completed import CompletedData
from ._errors import CoupledBaselines, Estimate, OneBaseline
from ._estimator import MultistateCureEM
from ._fit import climb, first_estimate
from ._histories import INCIDENCE, PERSISTENCE, RECURRENCE, Histories
from ._imputation_model import ImputationModel
from ._likelihood import Likelihood
from ._mcem import missing_share
from ._occupancy import STATES, Known, cure_probability, occupancy
from ._parts import Factor
from ._predictions import MultistateModel
from ._problem import Problem, make_filler
from ._structure import OTHER_CAUSES, Parameters, Structure, submodels_with_terms

__all__ = [
    "INCIDENCE",
    "OTHER_CAUSES",
    "PERSISTENCE",
    "RECURRENCE",
    "STATES",
    "Chain",
    "CompletedData",
    "Copies",
    "CoupledBaselines",
    "Estimate",
    "Factor",
    "Histories",
    "ImputationModel",
    "Known",
    "Likelihood",
    "MultistateCureEM",
    "MultistateModel",
    "OneBaseline",
    "Parameters",
    "Problem",
    "Structure",
    "climb",
    "cure_probability",
    "first_estimate",
    "make_filler",
    "missing_share",
    "occupancy",
    "submodels_with_terms",
]
