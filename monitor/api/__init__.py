"""The Python API: monitor a stream or a whole data frame, or run the paper's tests on matrices."""
