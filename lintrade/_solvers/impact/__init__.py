"""The optimal policy under linear plus impact costs."""
