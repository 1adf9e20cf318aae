"""The market on a mean working day: matching, drivers, riders and their equilibrium. It knows only arrays."""
