import ast
from pathlib import Path

LOOP = Path(__file__).parents[2] / "examples" / "deployment" / "control_loop.py"


def test_the_control_loop_imports_only_onnxruntime_and_numpy():
    nodes = ast.walk(ast.parse(LOOP.read_text()))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports == ["import numpy as np", "import onnxruntime"]
