"""All the optima, roots or best fits of a function in one call."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, ParamSpec, cast

from mmjax.families.solving import solve_all
from mmjax.solve.request import PATIENCE, Method
from mmjax.solve.result import Result
from mmjax.solve.solving import solve
from mmjax.statement.outputs import as_in_scipy

P = ParamSpec("P")


def _solve(goal: str, fun: Callable[..., Any], over: Any, **options: Any) -> Any:
    fun, options["jac"] = as_in_scipy(fun, options["jac"])
    return solve(goal, fun, **options) if over is None else solve_all(goal, fun, over, **options)


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    method: Method = None,
    max_evals: int | None = None,
    seed: Any = 0,
    args: Any = (),
    tol: float | None = None,
    local: bool = False,
    periodic: Sequence[int | str] | None = None,
    log: Sequence[int | str] | None = None,
    x0: Any = None,
    constraints: Any = (),
    jac: Callable[..., Any] | str | bool | None = None,
    patience: float | None = None,
    vectorized: bool = False,
    jit: bool | None = None,
    workers: int | Callable[..., Any] = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    over: Any = None,
    prove: bool | int | None = None,
    integrality: Any = None,
    rng: Any = None,
) -> Any:
    """Find all the best optima of `fun(x, *args)` in a box.

    Args:
        fun: returns one real number. NaN and infinity mark points to avoid.
        bounds: a (low, high) pair per axis, or a `scipy.optimize.Bounds`; low = high fixes an axis.
            Or a dict of pairs, of numbers or of arrays: `fun` then gets a dict. Or a bare pair: it
            then gets a number. A complex pair holds two opposite corners of a rectangle.
            In place of a pair, a `range` gives whole numbers, and a `OneOf` gives categories.
        method: an algorithm or its name; Prospector by default.
        max_evals: the hard limit on evaluations and derivatives; 25,000 per free axis by default.
        seed: the same number or JAX key gives the same result. None or a NumPy generator gives
            another each time. `rng` is SciPy's name for it.
        args: passed on to `fun` and `jac`. Other numbers of the same shapes compile nothing.
        tol: the gap in value within which optima are equally good. By default it follows the
            spread of the function's values.
        local: whether to return the local optima too.
        periodic: the axes that wrap around, such as angles, by index or name.
        log: the axes that are searched on a logarithmic scale.
        x0: one guess or several, such as the optima of an earlier call.
        constraints: SciPy's `NonlinearConstraint`, `LinearConstraint` or dict, or a list of them.
        jac: "auto" for JAX's derivatives, or a function that gives them, or True if `fun` returns
            them beside its value; otherwise differences.
        patience: stop once saturated, and past this multiple of the evaluations that the last new
            optimum took. None spends the whole budget.
        vectorized: whether `fun` takes (n, D) points and returns n values.
        jit: True compiles `fun`; False calls it from Python on float64 NumPy arrays. None
            compiles it if it computes with JAX, or the budget is large. A compiled function is
            dropped if the real one disagrees with it, at trial points or at the optima.
        workers: the processes that call a slow Python function, -1 for one a core; or a `map`.
        callback: gets the `Result` so far after each hundredth of the budget, and stops the
            search by returning True or raising StopIteration.
        progress: whether to show a bar; by default for slow runs in a terminal or notebook.
        checkpoint: a file that the search is saved to, and resumed from if it exists and is of the
            same problem.
        over: an array, or a dict or tuple of arrays, with a row for each of many problems. The
            function is then `fun(x, row, *args)`, and `max_evals` holds for each problem.
        prove: how hard to try to prove, by interval arithmetic on `fun`'s formula, that no optimum
            is missing. True makes a long try, False none, and a number is the boxes that it may
            look at. None makes a short try, if `fun` is quick and changes nothing, and none of
            `max_evals`, `method`, `callback`, `checkpoint`, `workers`, `over` or `jit=False` is
            given. Without the first four, the search stops once its list is proved.
        integrality: for each axis, whether it takes only whole values, as in SciPy.

    Returns:
        A `Result` with the distinct optima, best first; with `over`, `Results`, which has one for
        each problem. After Ctrl-C, what was found so far.
    """
    return _solve("minimize", **locals())


def _with_options_of(
    model: Callable[P, Any],
) -> Callable[[Callable[..., Any]], Callable[P, Any]]:
    """Give a function the model's signature, with its own defaults and options, for `help`."""

    def decorate(function: Callable[..., Any]) -> Callable[P, Any]:
        signature = inspect.signature(model)
        own, added = function.__kwdefaults__ or {}, inspect.signature(function).parameters
        signature = signature.replace(
            parameters=[
                each.replace(default=own.get(name, each.default))
                for name, each in signature.parameters.items()
            ]
            + [added[name] for name in own if name not in signature.parameters]
        )

        @functools.wraps(function)
        def call(*arguments: P.args, **options: P.kwargs) -> Any:
            try:
                bound = signature.bind(*arguments, **options)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            bound.apply_defaults()
            return function(**bound.arguments)

        vars(call)["__signature__"] = signature
        return call

    return decorate


@_with_options_of(minimize)
def maximize(**options: Any) -> Any:
    """Find all the highest maxima of `fun(x, *args)` in a box. The options are `minimize`'s."""
    return _solve("maximize", **options)


@_with_options_of(minimize)
def roots(*, patience: float | None = PATIENCE, **options: Any) -> Any:
    """Find every point of a box at which the vector `fun(x, *args)` vanishes.

    There may be more equations than axes, or fewer, and a complex one counts as two. The options
    are `minimize`'s, except that:

    - `jac` is JAX's Jacobian by default, if `fun` is compiled;
    - `patience` has a default, and None spends the whole budget;
    - a root is judged by the length of its Newton step, so `tol` is needed only to drop those whose
      sum of squares exceeds it;
    - `prove=None` makes its short try in every call, unless `jit` is False or there are `workers`.

    Returns:
        The roots in `optima`, and their sums of squares in `values`. `proved` says whether they are
        surely all; if not, any other lies in a box of `undecided`.
    """
    return _solve("roots", patience=patience, **options)


@_with_options_of(cast(Callable[..., Any], minimize))  # a ParamSpec cannot gain keywords
def least_squares(
    *,
    patience: float | None = PATIENCE,
    sigma: Any = None,
    loss: Literal["linear", "soft_l1", "huber", "cauchy", "arctan"] = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool | None = None,
    **options: Any,
) -> Any:
    """Find every best fit in a box: the least sums of squares of the residuals `fun(x, *args)`.

    The options are `minimize`'s, with the defaults that `roots` has for `jac` and `patience`, and
    four more. Residuals that are masked at every point are left out.

    Args:
        sigma: each residual's standard deviation, or their covariance matrix. Residuals are divided
            by it.
        absolute_sigma: False takes `sigma` as relative, and scales the errors by the goodness of
            the fit, as `curve_fit` does by default. True does not, and is the default with `sigma`.
        loss: a robust one gives outliers less weight, as in `scipy.optimize.least_squares`.
        f_scale: the size of residual, after `sigma`, from which a robust loss does so.

    Returns:
        The fits in `optima`, with their `covariance` and `stderr`. A little of `max_evals` is held
        back for those.
    """
    own = {"patience": patience, "sigma": sigma, "loss": loss, "f_scale": f_scale}
    return _solve("least_squares", **own, absolute_sigma=absolute_sigma, **options)
