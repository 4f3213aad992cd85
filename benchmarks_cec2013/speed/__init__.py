"""The speed benchmarks on this suite's problems. Each compares figures from one process."""

from benchmarks_cec2013.speed import internal, peers
from mmjax.bench import front_door

PARTS = {
    "evaluator": peers.evaluator,
    "batching": internal.batching,
    "peers": peers.solvers,
    "host": peers.host_loop,
    "scaling": internal.scaling,
    "paths": internal.paths,
    "startup": front_door.startup,
    "workers": front_door.workers,
}
