"""The moves of `gibbs` for clusters with random slopes. `zoo.models.binary.gibbs.slopes.effects` has the notation."""
