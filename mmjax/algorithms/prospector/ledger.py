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
    """The evaluations that one start takes."""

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
        self, mine: Bool[Array, " moves"], spent: Array, finds: Array, starts: Array, horizon: Array
    ) -> "Ledger":
        """Charge a move for a wave."""
        xp = backend_of(self.debt).xp
        paid = mine * spent
        kept = xp.exp(-paid / (_MEMORY * horizon))
        price = xp.where(mine & (starts > 0), (self.price + spent / starts) / 2, self.price)
        return Ledger(
            self.debt + paid, self.finds * kept + mine * finds, self.cost * kept + paid, price
        )
