"""The objectives, each with its local model and its minimiser. Only here are they told apart."""

from .._problem.problem import Problem
from .._solver.objective import Objective
from .quotient.objective import Quotient
from .varying.objective import VaryingWeights


def objective_of(problem: Problem) -> Objective:
    return VaryingWeights(problem) if problem.model.varying else Quotient(problem)
