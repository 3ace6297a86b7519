"""Maximum likelihood for a batch of replicates. Private; arrays in, arrays out.

Read ``pipeline`` first: it lists the steps, and each has a module. ``settings`` has the tuning.
"""
