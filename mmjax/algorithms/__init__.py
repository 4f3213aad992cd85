"""The algorithms, and their names."""

import re

from mmjax.algorithms.aco.acor import ACOR
from mmjax.algorithms.aco.amaco import AMCACO, AMSACO, LAMCACO, LAMSACO
from mmjax.algorithms.de.cde import CDE
from mmjax.algorithms.de.denrand import DENrand
from mmjax.algorithms.de.dsde import DSDE, DSDEC
from mmjax.algorithms.de.mommop import MOMMOP
from mmjax.algorithms.de.ncde import NCDE
from mmjax.algorithms.de.nsde import NSDE
from mmjax.algorithms.de.sde import SDE
from mmjax.algorithms.de.self_adaptive import SelfCCDE, SelfCSDE
from mmjax.algorithms.eda.ceda2 import CEDA2
from mmjax.algorithms.eda.cmeda import CMEDA
from mmjax.algorithms.eda.eda2 import EDA2, EMNA
from mmjax.algorithms.eda.meda import LMCEDA, LMSEDA, MCEDA, MSEDA
from mmjax.algorithms.eda.umda import UMDA
from mmjax.algorithms.es.nea2 import NEA2Plus
from mmjax.algorithms.es.rscmsa import RSCMSA
from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.algorithms.pso.lips import LIPS
from mmjax.algorithms.pso.nmmso import NMMSO
from mmjax.algorithms.pso.ring import R2PSO, R3PSO
from mmjax.core.algorithm import Algorithm

_SPELLINGS: dict[type[Algorithm], str] = {
    Prospector: "Prospector",
    MCEDA: "MCEDA", MSEDA: "MSEDA", LMCEDA: "LMCEDA", LMSEDA: "LMSEDA",
    ACOR: "ACO_R", AMCACO: "AMC-ACO", AMSACO: "AMS-ACO", LAMCACO: "LAMC-ACO", LAMSACO: "LAMS-ACO",
    DSDE: "DSDE", DSDEC: "DSDE-C",
    CMEDA: "CMEDA", EDA2: "EDA2", CEDA2: "C-EDA2", UMDA: "UMDA", EMNA: "EMNA_g",
    CDE: "CDE", SDE: "SDE", NCDE: "NCDE", NSDE: "NSDE", DENrand: "DE/nrand/1",
    SelfCCDE: "Self-CCDE", SelfCSDE: "Self-CSDE", R2PSO: "R2PSO", R3PSO: "R3PSO", LIPS: "LIPS",
    NEA2Plus: "NEA2+", NMMSO: "NMMSO", RSCMSA: "RS-CMSA", MOMMOP: "MOMMOP",
}  # fmt: skip

ALGORITHMS: dict[str, type[Algorithm]] = {cls.__name__.lower(): cls for cls in _SPELLINGS}
"""Every algorithm by its name."""


def spelling(cls: type[Algorithm]) -> str:
    """The name as the papers print it."""
    return _SPELLINGS.get(cls, cls.__name__)


def _plain(name: str) -> str:
    return re.sub(r"[-_/ ]", "", name.lower().replace("²", "2"))


def algorithm_class(name: str) -> type[Algorithm]:
    """The algorithm of a name such as "lamsaco" or "LAMS-ACO"."""
    for short, cls in ALGORITHMS.items():
        if _plain(name) in (short, _plain(spelling(cls))):
            return cls
    raise ValueError(f"unknown algorithm {name!r}; choose from {', '.join(ALGORITHMS)}")
