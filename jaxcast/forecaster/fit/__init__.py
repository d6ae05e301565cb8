"""From a history to a fitted model. `procedure.fit` takes the steps in order."""
