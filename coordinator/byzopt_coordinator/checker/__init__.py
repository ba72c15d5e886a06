"""The checker: the only part that uses the ground truth. It measures a run, and gives the verdict.

Nothing that it knows about the script or the optimum reaches an honest agent.
"""
