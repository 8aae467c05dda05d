"""Sizes at which the kernels change their way of working. The cost model needs them without numba."""

BLAS_FROM = 24  # rows in a round; below this, packing for syrk costs more than it saves
PANEL_WIDTH = 512  # columns handed to syrk at a time
TILE = 8  # sparse rows whose products are formed side by side, in vector registers
PANEL_ROWS = 256  # samples handed to syrk at a time, for a Hessian
SIGMOID_FLOPS = 20  # what a sigmoid counts as: the logistic paper's ω
