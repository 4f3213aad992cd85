from mmjax.algorithms import *
