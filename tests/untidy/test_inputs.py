import pytest
from untidy.table import TOOLS, files


def test_the_table_covers_every_tool_and_output(provider):
    declared = {
        tool.name(): {output.name() for output in tool.destinationParameterDefinitions()}
        for tool in provider.algorithms()
    }
    assert {name: set(case.outputs) for name, case in TOOLS.items()} == declared
