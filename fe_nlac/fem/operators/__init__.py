"""Matrix-vector products, right-hand sides and halo exchange."""
