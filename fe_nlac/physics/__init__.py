"""The continuum model: potentials, interfaces, wetting and mobility, with no mesh or time step."""
