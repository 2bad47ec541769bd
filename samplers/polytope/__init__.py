"""The Gibbs sampler of Liu (2015, chapter 3), which keeps every polytope's vertices and edges."""
