"""Credit assignment: what each move has found for what it has spent."""

from typing import NamedTuple

from mmjax.algorithms.prospector import constants as c
from mmjax.core.backends import Array, backend_of
from mmjax.core.shapes import Bool, Float, Int


class Credit(NamedTuple):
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
        prior = c.PRIOR * horizon
        usual = (self.finds.sum() + c.PRIOR_FINDS) / (self.cost.sum() + prior)
        merit = (self.finds / usual + prior) / (self.cost + prior)
        return shares * (merit**c.GREED + c.FLOOR)

    def turn(self, weights: Float[Array, " moves"]) -> tuple["Credit", Int[Array, ""]]:
        """Pay until one move is out of debt, and name it."""
        xp = backend_of(self.debt).xp
        waits = xp.where(weights > 0, self.debt / weights, xp.inf)
        return self._replace(debt=xp.maximum(self.debt - waits.min() * weights, 0)), waits.argmin()

    def charged(
        self, mine: Bool[Array, " moves"], spent: Array, starts: Array, reached: Array,
        finds: Array, horizon: Array,
    ) -> "Credit":  # fmt: skip
        """With a move charged for a wave."""
        xp, paid = backend_of(self.debt).xp, mine * spent
        kept, count = xp.exp(-paid / (c.MEMORY * horizon)), xp.maximum(starts, 1)
        trust, success = mine * starts / (starts + c.TRUSTED_STARTS), xp.minimum(reached / count, 1)
        rise = xp.minimum(c.PRICE_RISE * trust, c.PRICE_RATE)
        rate = xp.where(spent / count > self.price, rise, c.PRICE_RATE * trust)
        return Credit(
            debt=self.debt + paid,
            finds=self.finds * kept + mine * finds,
            cost=self.cost * kept + paid,
            price=self.price + rate * (spent / count - self.price),
            success=self.success + c.SUCCESS_RATE * trust * (success - self.success),
        )
