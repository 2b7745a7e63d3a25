"""What a fit hands on: its values, draws of them with their states, and the runs and reports that follow."""
