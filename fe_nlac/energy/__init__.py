"""The free energies, their derivatives, and the auxiliary variables that quadratise them."""
