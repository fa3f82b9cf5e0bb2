"""Pictures of result folders. They need neither a display nor DOLFINx."""
