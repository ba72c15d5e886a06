"""What a faulty agent knows for the whole run: the graph, the faulty agents, and every function."""

from functools import partial
from pathlib import Path

import numpy as np

from byzopt_agent.adversaries.context import Context, KnownFunctions
from byzopt_model.bundle import AgentBundle, Corruption
from byzopt_model.functions.terms import Mixture, function_of
from byzopt_model.vectors import Vector


class Knowledge:
    def __init__(self, bundle: AgentBundle, corruption: Corruption) -> None:
        self._corruption, names, me = corruption, corruption.agents, bundle.index
        self._functions = [function_of(term, Path(bundle.folder)) for term in corruption.terms]
        own = Mixture(zip(corruption.assignment[:, me], self._functions, strict=True))
        receivers = range(len(names)) if bundle.algorithm.lockstep else bundle.links
        self.context = partial(
            Context,
            algorithm=bundle.algorithm.name,
            lockstep=bundle.algorithm.lockstep,
            agent=bundle.name,
            agents=names,
            edges=tuple((names[sender], names[to]) for sender, to in corruption.edges),
            faulty=tuple(names[agent] for agent in corruption.faulty),
            f=bundle.f,
            assignment=corruption.assignment.copy(),
            problem=KnownFunctions(self._functions, own),
            receivers=tuple(names[to] for to in receivers if to != me),
            _seed=(bundle.seed, me),
        )
        """Makes a round's context from what changes with the round."""

    def about(self, function: int) -> KnownFunctions:
        """For while it sends the gradient of one function alone."""
        return KnownFunctions(self._functions, Mixture([(1.0, self._functions[function])]))

    def honest_gradients(self, round: int, query: Vector) -> dict[int, Vector]:
        """Where agents run ahead, nobody can show it their values, so it works them out."""
        functions = range(len(self._functions))
        gradients = np.array([self.about(j).own.gradient_in(round, query) for j in functions])
        return {
            agent: (shares[:, None] * gradients).sum(axis=0)
            for agent, shares in enumerate(self._corruption.assignment.T)
            if shares.any() and agent not in self._corruption.faulty
        }
