"""Public data sets, and the simulators of the papers."""

from ._colon import load_colon
from ._competing import load_mgus2, make_competing_risks
from ._cure import load_nwtco, make_cure_data
from ._latent import make_lmar_data
from ._life_tables import load_registry_life_table, load_us_life_table
from ._longitudinal import load_btheb, load_pbcseq, make_dropout_data
from ._multistate import load_rotterdam, make_multistate_data
from ._registry import load_registry_colon
from ._tables import load_esoph, load_toothgrowth, make_ordered_data

__all__ = [
    "load_btheb",
    "load_colon",
    "load_esoph",
    "load_mgus2",
    "load_nwtco",
    "load_pbcseq",
    "load_registry_colon",
    "load_registry_life_table",
    "load_rotterdam",
    "load_toothgrowth",
    "load_us_life_table",
    "make_competing_risks",
    "make_cure_data",
    "make_dropout_data",
    "make_lmar_data",
    "make_multistate_data",
    "make_ordered_data",
]
