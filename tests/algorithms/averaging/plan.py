from byzopt_algorithms.assignments import repetition
from byzopt_algorithms.planning import Design, Obstacle, Traffic, frame_bytes
from byzopt_model.assignment import Assignment
from byzopt_model.errors import ScenarioError


def plan(task):
    graph = task.graph
    traffic = Traffic(1, frame_bytes(1, 1, task.dimension), len(graph.edges))
    blocking = obstacle(graph, task.f, 1, task.limit_s)
    failed_conditions = (
        [ScenarioError(blocking.reason, "Use another algorithm.", "graph")] if blocking else []
    )
    return Design(
        Assignment.of(repetition(task.k, graph.n)),
        traffic,
        [task.k] * graph.n,
        failed_conditions=failed_conditions,
    )


def obstacle(graph, f, sparsity, seconds):
    return None if graph.complete and not f else Obstacle("averaging needs every agent's gradient")
