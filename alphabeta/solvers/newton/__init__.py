"""The methods whose few iterations each minimise a quadratic model of the loss over all the samples."""
