"""Point estimates. `estimation/block.py` calls those that have `estimate(plan, job)`."""
