import pytest

from byzopt_model.errors import ScenarioError
from byzopt_model.network.graph import Graph
from byzopt_planner.assignment import wanted_assignment
from byzopt_planner.scenario.schema import AssignmentTable


@pytest.mark.parametrize(
    "content",
    ["1,1,0\n0,1,0", ",0,1,2\np,1,1,0\nq,0,1,0", "agent,p,q\n0,1,0\n1,1,1\n2,0,0"],
)
def test_columns_need_not_sum_to_one_if_agents_do_not_mix_parts(tmp_path, content):
    file = tmp_path / "holders.csv"
    file.write_text(content)
    table = AssignmentTable(file=str(file))
    graph = Graph.of("012", [])
    assert wanted_assignment(table, 2, graph, mixes=False).matrix.tolist() == [[1, 1, 0], [0, 1, 0]]
    with pytest.raises(ScenarioError, match=r"sums to [02], not 1"):
        wanted_assignment(table, 2, graph)
