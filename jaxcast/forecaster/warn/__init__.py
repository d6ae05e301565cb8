"""From a prediction to an answer on each limit. `risks.assess` takes the steps in order."""
