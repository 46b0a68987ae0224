"""All that knows of the formats of state that earlier versions wrote.

To change a stored field:

1. If the present format is released, raise `FORMAT` in migrations.py, and add a step from the old number.
2. Record the new shape, as tests/monitor/state/upgrades/shape.py describes.
3. When that format is released, save sample states with samples.py beside it. The tests restart from every sample.
"""
