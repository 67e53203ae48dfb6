"""One ONNX graph from raw observation to action. It needs the extra ``onnx``."""
