"""Profile likelihoods: the best fit, followed as one quantity is moved away from it."""
