from mmjax.algorithms import *
from mmjax.core.algorithm import *
from mmjax.core.devices import run_many, sweep
from mmjax.core.driver import run
