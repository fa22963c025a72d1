"""What steers a run: its options, its time and memory, and when it stops."""
