"""The interface between the methods and the backends: a discretisation and its linear systems."""
