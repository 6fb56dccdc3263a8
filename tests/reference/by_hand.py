"""The Markov chain of one small model, from a function that lists each state's moves."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve


class ByHand:
    """`moves(*state)` yields pairs of a rate and the next state."""

    def __init__(self, start, moves):
        self.states, numbers, entries = [start], {start: 0}, []
        for row, state in enumerate(self.states):
            for rate, after in moves(*state):
                if rate > 0:
                    if numbers.setdefault(after, len(self.states)) == len(self.states):
                        self.states.append(after)
                    entries += [(rate, numbers[after], row), (-rate, row, row)]
        rates, targets, sources = zip(*entries, strict=True)
        self.flows = sparse.csr_array((rates, (targets, sources)))
        self.start = np.eye(1, len(self.states))[0]
        self.law = spsolve(sparse.vstack([[np.ones(len(self.states))], self.flows[1:]], "csc"), self.start)

    def mean(self, function, time=None):
        law = self.law if time is None else expm_multiply(self.flows * time, self.start)
        return law @ [function(*state) for state in self.states]
