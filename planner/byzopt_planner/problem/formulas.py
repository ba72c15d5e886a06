"""A problem that is a sum of `functions`."""

from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np

from byzopt_model.bundle import numbered_coordinates
from byzopt_model.functions import FUNCTIONS
from byzopt_model.functions.base import Function
from byzopt_model.functions.terms import Formula, Weighted
from byzopt_model.network.graph import Graph
from byzopt_model.plugins.parameters import vector_lengths
from byzopt_model.steps import Proximal
from byzopt_model.vectors import Vector
from byzopt_planner.optimum import coupled_optimum, nonsmooth_optimum, probing, separable_optimum
from byzopt_planner.optimum.failures import NotConvex, Uncertified
from byzopt_planner.plugins import plugin_from
from byzopt_planner.problem.description import Audit, Problem, run_audit
from byzopt_planner.problem.points import common_dimension, given_lengths, proximal_of, starts_of
from byzopt_planner.scenario.problem import FunctionTable
from byzopt_planner.scenario.schema import Scenario


def from_formulas(scenario: Scenario, tables: list[FunctionTable], graph: Graph) -> Problem:
    terms = []
    lengths = given_lengths(scenario)
    functions: list[Weighted] = []
    declared: list[Function | type[Function]] = []
    for j, table in enumerate(tables):
        place = f"problem.functions[{j}]"
        check = partial(plugin_from, scenario, FUNCTIONS, table, place, own_keys=["weight"])
        plugin = check(build=False)
        lengths |= vector_lengths(FUNCTIONS, plugin, place)
        terms.append(Formula(plugin, table.weight))
        # Without an audit, only its holders build a user's function, so rely on class attributes.
        function_class = FUNCTIONS.find(plugin.kind)
        if plugin.built_in or (scenario.audit and function_class.convex):
            check(build=True)
            functions.append(Weighted(terms[-1], Path()))
            declared.append(functions[-1].inner)
        else:
            declared.append(function_class)
    dimension = common_dimension(lengths)
    bounds = proximal_of(scenario.problem, np.ones(dimension))
    starts = starts_of(scenario, graph, dimension, None, bounds)
    separable = dimension == 1 or all(each.separable for each in declared)

    distinct_starts = list({id(start): start for start in starts}.values())

    def solve() -> Audit:
        for j, each in enumerate(declared):
            if not each.convex:
                raise probing.not_convex(terms[j].plugin.name, j, "sets convex = False")
        for j, function in enumerate(functions):
            probing.check_gradient(function, distinct_starts, f"problem.functions[{j}]")
        return _audit(functions, starts[0], separable, bounds)

    audit = run_audit(scenario.audit, solve)
    curvatures = [
        term.weight * _curvature(each) for term, each in zip(terms, declared, strict=True)
    ]
    if audit.optimum:
        curvatures = [
            probing.curvature(each, distinct_starts, audit.optimum, bounds) for each in functions
        ]
    notes = _not_convex_notes(terms, declared) if scenario.audit is False else audit.notes
    return Problem(
        terms=list(terms),
        coordinates=numbered_coordinates(dimension),
        starts=starts,
        audit=audit,
        curvatures=curvatures,
        curvature=sum(curvatures) if all(curvatures) else 0.0,
        non_smooth=[j for j, each in enumerate(declared) if not each.smooth],
        lipschitz=all(each.lipschitz for each in declared),
        separable=separable,
        proximal=bounds,
        notes=notes,
    )


def _audit(
    functions: list[Weighted], start: Vector, separable: bool, bounds: Proximal | None
) -> Audit:
    try:
        if separable:
            optimum, case = separable_optimum.solve(functions, start, bounds)
        elif all(function.smooth for function in functions):
            optimum, case = coupled_optimum.solve(functions, start, bounds)
        else:
            optimum, case = nonsmooth_optimum.solve(functions, start, bounds)
        probing.check_attained(functions, start, optimum)
    except Uncertified as failure:
        try:
            probing.check_convexity(functions, start, bounds)
        except NotConvex as evidence:
            raise type(failure)(*evidence.args) from failure
        raise
    probing.check_convexity(functions, optimum.nearest(start), bounds)
    notes = [] if optimum.level is None else ["the optimum is not unique"]
    return Audit(optimum, case, notes)


def _curvature(declared: Function | type[Function]) -> float:
    given = declared.curvature
    if isinstance(given, float | Real) and given > 0:
        return float(given)
    return 0.0 if declared.smooth else 1.0


def _not_convex_notes(terms: list[Formula], declared: list[Function | type[Function]]) -> list[str]:
    return [
        f"{term.plugin.name} is not convex, so a run may end in a local minimum"
        for term, each in zip(terms, declared, strict=True)
        if not each.convex
    ]
