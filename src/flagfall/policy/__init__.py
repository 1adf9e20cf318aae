"""Changes of policy, the equilibria they lead to, and who gains."""
