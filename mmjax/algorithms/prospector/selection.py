"""How the budget is shared between the moves."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.core.backends import Array, backend_of

# In shares of the horizon:
_MEMORY = 0.15  # what a move spends before its earlier finds count for 1/e
_PRIOR = 0.007  # the spending, at the usual yield, that every move's record starts with
_GREED = 1.5  # the power of a move's yield in its weight
_FLOOR = 0.05  # of its share, which a move keeps whatever its yield


class Ledger(NamedTuple):
    """The next wave goes to the move that is least in debt, and time pays the debts off.

    A move is paid by its share, times its recent finds per evaluation over those of all moves.
    """

    debt: Float[Array, " moves"]
    finds: Float[Array, " moves"]
    cost: Float[Array, " moves"]
    """Recent evaluations."""
    price: Float[Array, " moves"]
    """The evaluations that one start takes,"""
    success: Float[Array, " moves"]
    """and the share of the starts that reach a reported optimum, new or not."""

    def weights(self, shares: Float[Array, " moves"], horizon: Array) -> Float[Array, " moves"]:
        prior = _PRIOR * horizon
        usual = (self.finds.sum() + 0.5) / (self.cost.sum() + prior)
        merit = (self.finds / usual + prior) / (self.cost + prior)
        return shares * (merit**_GREED + _FLOOR)

    def turn(self, weights: Float[Array, " moves"]) -> tuple["Ledger", Int[Array, ""]]:
        """Pay until one move is out of debt, and name it."""
        xp = backend_of(self.debt).xp
        waits = xp.where(weights > 0, self.debt / weights, xp.inf)
        return self._replace(debt=xp.maximum(self.debt - waits.min() * weights, 0)), waits.argmin()

    def book(
        self, mine: Bool[Array, " moves"], spent: Array, starts: Array, reached: Array,
        finds: Array, horizon: Array,
    ) -> "Ledger":  # fmt: skip
        """Charge a move for a wave."""
        xp, paid = backend_of(self.debt).xp, mine * spent
        kept, count = xp.exp(-paid / (_MEMORY * horizon)), xp.maximum(starts, 1)
        # A few lucky starts must not make the next wave huge, so a price falls slowly.
        trust = mine * starts / (starts + 3.0)
        rate = xp.where(spent / count > self.price, xp.minimum(2 * trust, 0.7), 0.7 * trust)
        return Ledger(
            debt=self.debt + paid,
            finds=self.finds * kept + mine * finds,
            cost=self.cost * kept + paid,
            price=self.price + rate * (spent / count - self.price),
            success=self.success + 0.5 * trust * (xp.minimum(reached / count, 1) - self.success),
        )
