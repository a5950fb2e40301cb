"""Running a workload: one policy at a time, the upper bound, and many such jobs on workers."""
