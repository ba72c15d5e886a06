"""A problem that is a sum of `functions`."""

from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np

from byzopt_model.functions import FUNCTIONS
from byzopt_model.functions.base import Function
from byzopt_model.functions.terms import Formula, Weighted
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.parameters import vector_lengths
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.optimum import coupled_optimum, kinked_optimum, probing, separable_optimum
from byzopt_planner.optimum.failures import NotConvex, Uncertified
from byzopt_planner.plugins import plugin_from
from byzopt_planner.problem.description import Audit, Problem, run_audit
from byzopt_planner.problem.points import common_dimension, given_lengths, proximal_of, starts_of
from byzopt_planner.scenario.problem import FunctionTable
from byzopt_planner.scenario.schema import Scenario


def from_formulas(scenario: Scenario, tables: list[FunctionTable], graph: Graph) -> Problem:
    terms, lengths = [], given_lengths(scenario)
    functions: list[Weighted] = []
    declared: list[Function | type[Function]] = []
    for j, table in enumerate(tables):
        place = f"problem.functions[{j}]"
        check = partial(plugin_from, scenario, FUNCTIONS, table, place, own_keys=["weight"])
        plugin = check(build=False)
        lengths |= vector_lengths(FUNCTIONS, plugin, place)
        terms.append(Formula(plugin, table.weight))
        # Without an audit only its holders build a user's function, so its class speaks for it.
        found = FUNCTIONS.find(plugin.kind)
        if plugin.built_in or (scenario.audit and found.convex):
            check(build=True)
            functions.append(Weighted(terms[-1], Path()))
            declared.append(functions[-1].inner)
        else:
            declared.append(found)
    dimension = common_dimension(lengths)
    bounds = proximal_of(scenario.problem, np.ones(dimension))
    starts = starts_of(scenario, graph, dimension, None, bounds)
    separable = dimension == 1 or all(each.separable for each in declared)

    def solve() -> Audit:
        for j, each in enumerate(declared):
            if not each.convex:
                raise probing.not_convex(terms[j].plugin.name, j, "sets convex = False")
        for j, function in enumerate(functions):
            probing.check_gradient(function, starts, f"problem.functions[{j}]")
        return _audit(functions, starts[0], separable, bounds)

    audit = run_audit(scenario.audit, solve)
    curvatures = [
        term.weight * _curvature(each) for term, each in zip(terms, declared, strict=True)
    ]
    if audit.optimum:
        curvatures = [probing.curvature(each, starts, audit.optimum, bounds) for each in functions]
    return Problem(
        terms=list(terms),
        coordinates=["x"] if dimension == 1 else [f"x{c}" for c in range(1, dimension + 1)],
        starts=starts,
        audit=audit,
        curvatures=curvatures,
        curvature=sum(curvatures) if all(curvatures) else 0.0,
        kinked=[j for j, each in enumerate(declared) if not each.smooth],
        lipschitz=all(each.lipschitz for each in declared),
        separable=separable,
        proximal=bounds,
        notes=audit.notes or _not_convex(terms, declared) * (scenario.audit is False),
    )


def _audit(
    functions: list[Weighted], start: Vector, separable: bool, bounds: Proximal | None
) -> Audit:
    smooth = all(function.smooth for function in functions)
    method = separable_optimum if separable else coupled_optimum if smooth else kinked_optimum
    try:
        optimum, case = method.solve(functions, start, bounds)
        probing.check_attained(functions, start, optimum)
    except Uncertified as failure:
        try:
            probing.check_convexity(functions, start, bounds)
        except NotConvex as found:
            raise type(failure)(*found.args) from failure
        raise
    probing.check_convexity(functions, optimum.nearest(start), bounds)
    return Audit(optimum, case, ["the optimum is not unique"] * (optimum.level is not None))


def _curvature(declared: Function | type[Function]) -> float:
    given = declared.curvature
    return (
        float(given)
        if isinstance(given, float | Real) and given > 0
        else float(not declared.smooth)
    )


def _not_convex(terms: list[Formula], declared: list[Function | type[Function]]) -> list[str]:
    return [
        f"{term.plugin.name} is not convex, so a run may end in a local minimum"
        for term, each in zip(terms, declared, strict=True)
        if not each.convex
    ]
