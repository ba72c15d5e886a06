"""A pod for each member: as the runtime `kubernetes`, or as manifests that the user applies."""
