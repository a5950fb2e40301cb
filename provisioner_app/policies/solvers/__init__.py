"""Linear and mixed-integer programs that choose throttles, and the solvers for them."""
