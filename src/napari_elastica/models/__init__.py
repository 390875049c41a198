"""The models: solvers that take a scaled plane or volume and know nothing else."""
