"""The services that a federate calls, in the standard's groups. `RtiAmbassador` has them all."""
