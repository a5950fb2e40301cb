"""Linear and mixed-integer programs that choose throttles, and the solvers for them.

- `path_lp`: the paper's LP in PuLP, which is the model to edit
- `cover`, `simplex`: the same LP for the built-in solver, and that solver
- `milp`: the program of `exact`, which also chooses the path
"""
