"""Find all the good optima of a black-box function in a box."""

import sys

from mmjax import niching, operators
from mmjax.algorithms import (
    ACOR,
    ALGORITHMS,
    AMCACO,
    AMSACO,
    CDE,
    CEDA2,
    CMEDA,
    DSDE,
    DSDEC,
    EDA2,
    EMNA,
    LAMCACO,
    LAMSACO,
    LIPS,
    LMCEDA,
    LMSEDA,
    MCEDA,
    MOMMOP,
    MSEDA,
    NCDE,
    NMMSO,
    NSDE,
    R2PSO,
    R3PSO,
    RSCMSA,
    SDE,
    UMDA,
    DENrand,
    NEA2Plus,
    Prospector,
    SelfCCDE,
    SelfCSDE,
)  # fmt: skip
from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.calls import least_squares, maximize, minimize, roots
from mmjax.continuation.branches import branches
from mmjax.continuation.diagram import Diagram
from mmjax.continuation.profiles.profile import profile
from mmjax.continuation.profiles.report import Profile
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.platform import accelerator_path
from mmjax.core.remark import Remark, Status
from mmjax.core.settings import choice, rate, size
from mmjax.drivers.checkpoint import CheckpointError
from mmjax.drivers.devices import run_many, sweep
from mmjax.drivers.output import Output
from mmjax.families.results import Results
from mmjax.plots import plot
from mmjax.solve.ask_tell import AskTell
from mmjax.solve.light import run_least_squares, run_minimize, run_roots
from mmjax.solve.pure import run, stepper
from mmjax.solve.result import Result
from mmjax.statement.discrete import OneOf

# A Result that was pickled by an earlier version names the module in which the class then was.
sys.modules["mmjax.result"] = sys.modules[Result.__module__]

__version__ = "0.2.0"

__all__ = [
    "ACOR",
    "ALGORITHMS",
    "AMCACO",
    "AMSACO",
    "CDE",
    "CEDA2",
    "CMEDA",
    "DSDE",
    "DSDEC",
    "EDA2",
    "EMNA",
    "LAMCACO",
    "LAMSACO",
    "LIPS",
    "LMCEDA",
    "LMSEDA",
    "MCEDA",
    "MOMMOP",
    "MSEDA",
    "NCDE",
    "NMMSO",
    "NSDE",
    "R2PSO",
    "R3PSO",
    "RSCMSA",
    "SDE",
    "UMDA",
    "Algorithm",
    "AskTell",
    "CheckpointError",
    "DENrand",
    "Diagram",
    "NEA2Plus",
    "OneOf",
    "Output",
    "Population",
    "PopulationAlgorithm",
    "Profile",
    "Prospector",
    "Remark",
    "Result",
    "Results",
    "SelfCCDE",
    "SelfCSDE",
    "Stage",
    "Status",
    "Task",
    "accelerator_path",
    "branches",
    "choice",
    "least_squares",
    "maximize",
    "minimize",
    "niching",
    "operators",
    "plot",
    "profile",
    "rate",
    "roots",
    "run",
    "run_least_squares",
    "run_many",
    "run_minimize",
    "run_roots",
    "size",
    "stepper",
    "sweep",
]  # fmt: skip
