"""From anatomy to graph: voxels, surfaces and white matter."""
