"""Pictures of inputs and decompositions. Imported on first use, since they load matplotlib."""
