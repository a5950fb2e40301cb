"""The simulator, which runs policies on traffic with the controller's own operations.

`study` and `notation` turn options into a `workload/`, and `runs/` runs the policies and the upper
bound on it. `results` and `intervals` compute the figures, and `report/` shows them.
"""
