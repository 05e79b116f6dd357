"""Markov-switching models: the solution, the Kim filter and its smoother.

A *regime* is a state of all the chains together. Its *structure* is the state of the chains that
enter the equations; the other chains move only covariances. With V regimes to a structure, regime j
has structure j // V. Variables are deviations from the first regime's steady state.
"""
