"""The speed benchmarks on this suite's problems. Each compares figures from one process."""

from benchmarks_cec2013.speed import internal, peers

PARTS = {
    "evaluator": peers.evaluator,
    "batching": internal.batching,
    "peers": peers.solvers,
    "host": peers.host_loop,
    "scaling": internal.scaling,
    "paths": internal.paths,
    "accelerator": internal.accelerator,
}
