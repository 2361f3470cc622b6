"""The kernels timed beside their peers: `lintrade bench`, and the suite in benchmarks/."""
