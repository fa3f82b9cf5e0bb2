"""What is measured from result folders: differences between runs, and their orders."""
