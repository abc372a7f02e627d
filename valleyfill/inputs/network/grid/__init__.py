"""A radial pandapower grid as hard limits.

`document` reads the file's tables as data, `options`, `elements` and `layout` make a tree of them,
and `unmodelled` names what that leaves out. `loads` has the grid's own load, and `switches` their
ratings. `rows` is the linear `model`, which `review` corrects by the AC `flow`.
"""
