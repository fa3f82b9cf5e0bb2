"""What a backend offers to the time loop, and which steps the loop takes."""
